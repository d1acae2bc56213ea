// Size classes that are chosen at run time, and whose memory is the caller's.
#pragma once

#include <hardcap/block/borrowed_memory.hpp>
#include <hardcap/block/size_class_heap.hpp>

namespace hardcap {
namespace detail {

template <class Policy>
using run_time_class_heap = size_class_heap<Policy, /*FixedSizes=*/false>;

}  // namespace detail

/// The size in bytes of a buffer that holds a `basic_block_classes_resource<Policy>` with these
/// size classes. It includes the bookkeeping, and is enough at any address.
///
/// Failure: returns zero for a list that the resource's constructor would reject.
/// Cost: linear in the number of classes. Threads: any.
template <class Policy = thread_safe>
constexpr std::size_t block_buffer_size(size_class_list listed) noexcept {
  return detail::buffer_size<detail::run_time_class_heap<Policy>>(listed);
}

/// The bytes of bookkeeping that a `basic_block_classes_resource<Policy>` needs for these size
/// classes, when the blocks lie in memory of their own. That memory needs `block_buffer_size()`
/// less this figure. Both are enough at any address.
///
/// Failure: returns zero for a list that the resource's constructor would reject.
/// Cost: linear in the number of classes. Threads: any.
template <class Policy = thread_safe>
constexpr std::size_t block_bookkeeping_size(size_class_list listed) noexcept {
  return detail::bookkeeping_size<detail::run_time_class_heap<Policy>>(listed);
}

/// Several pools behind one resource, with size classes that are chosen at run time. They lie in
/// memory that the caller supplies, and that must outlive the resource. A request goes to the
/// smallest class that is large enough and aligned enough, and a free finds its class by address.
/// `Policy` is `thread_safe`, `single_threaded` or `thread_cached<>`.
///
/// Failure: refuses a request that no class is large or aligned enough for, or whose class is full.
/// With `spill_upward` it tries the larger classes first. Aborts if a block is freed twice, or if a
/// freed pointer is not the start of a block.
/// Cost: a table look-up to find the class, and at worst a step for each class; then O(log N) in a
/// class of N blocks, without contention.
/// Threads: any thread or signal handler under `thread_safe`, which is lock-free wherever the
/// processor has compare-exchange; any thread under `thread_cached`; one at a time under
/// `single_threaded`.
///
/// @code
/// const std::vector<hardcap::size_class> classes{{500, 32}, {20, 1024}};  // count, size
/// std::vector<char> buffer(hardcap::block_buffer_size(classes));
/// hardcap::block_classes_resource heap{buffer.data(), buffer.size(), classes};
/// assert(heap.try_allocate(700) != nullptr && heap.class_stats(1).blocks_in_use == 1);
/// @endcode
template <class Policy = thread_safe>
class basic_block_classes_resource final
    : public detail::size_class_interface<
          detail::heap_in_borrowed_memory<detail::run_time_class_heap<Policy>>> {
  static_assert(detail::is_pool_policy<Policy>,
                "hardcap: the policy must be thread_safe, single_threaded or thread_cached<>");

 public:
  /// Makes the pools in `buffer`, which holds both the blocks and the bookkeeping, and needs
  /// `block_buffer_size(listed)` bytes. Only the bookkeeping is written. The list has 1 to 255
  /// classes by strictly increasing size, and need not outlive the call.
  ///
  /// Failure: throws `std::invalid_argument` if `buffer` is null or too small, or the list is
  /// wrong. The message names the fault, or the size that is needed. Where exceptions are off, it
  /// aborts.
  /// Cost: linear in the number of classes, and in that of blocks at 1 to 2 bits a block. Under
  /// `thread_cached` it acquires a mutex.
  /// Threads: any.
  HARDCAP_DETAIL_INLINE_FOR_REPORTS basic_block_classes_resource(void* buffer, std::size_t bytes,
                                                                 size_class_list listed)
      : basic_block_classes_resource::size_class_interface{std::in_place, listed,
                                                           detail::memory_range{buffer, bytes}} {}

  /// Makes pools whose blocks lie apart from their bookkeeping, as for huge pages or a DMA region.
  /// `bookkeeping` needs `block_bookkeeping_size(listed)` bytes, and only it is written. The list
  /// has 1 to 255 classes by strictly increasing size, and need not outlive the call.
  ///
  /// Failure: throws `std::invalid_argument` if either memory is null or too small, the two
  /// overlap, or the list is wrong. Where exceptions are off, it aborts.
  /// Cost: linear in the number of classes, and in that of blocks at 1 to 2 bits a block. Under
  /// `thread_cached` it acquires a mutex.
  /// Threads: any.
  HARDCAP_DETAIL_INLINE_FOR_REPORTS basic_block_classes_resource(void* blocks, std::size_t bytes,
                                                                 size_class_list listed,
                                                                 void* bookkeeping,
                                                                 std::size_t bookkeeping_bytes)
      : basic_block_classes_resource::size_class_interface{
            std::in_place, listed, detail::memory_range{blocks, bytes},
            detail::memory_range{bookkeeping, bookkeeping_bytes}} {}
};

/// Several lock-free pools behind one resource, with size classes that are chosen at run time, in
/// memory that the caller supplies. It is `basic_block_classes_resource<thread_safe>`.
///
/// Failure: refuses a request that no class is large or aligned enough for, or whose class is full.
/// With `spill_upward` it tries the larger classes first. Aborts if a block is freed twice, or if a
/// freed pointer is not the start of a block.
/// Cost: a table look-up to find the class, and at worst a step for each class; then O(log N) in a
/// class of N blocks, without contention.
/// Threads: any thread or signal handler.
using block_classes_resource = basic_block_classes_resource<>;

}  // namespace hardcap
