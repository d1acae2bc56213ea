// The pool whose count and block size are chosen at run time, and whose memory is the caller's.
#pragma once

#include <hardcap/block/block_heap.hpp>
#include <hardcap/block/borrowed_memory.hpp>

namespace hardcap {

/// The size in bytes of a buffer in which a `basic_block_resource<Policy>` has exactly `count`
/// blocks of `block_size` bytes. It includes the bookkeeping, and is enough at any address.
///
/// Failure: returns zero if either argument is zero, or the pool would not fit the address space.
/// Cost: O(log count). Threads: any.
template <class Policy = thread_safe>
constexpr std::size_t block_buffer_size(std::size_t count, std::size_t block_size) noexcept {
  return detail::buffer_size<detail::block_heap<Policy>>({size_class{count, block_size}});
}

/// The bytes of bookkeeping that a `basic_block_resource<Policy>` needs for `count` blocks of
/// `block_size` bytes, when the blocks lie in memory of their own. It is enough at any address.
///
/// Failure: returns zero if either argument is zero, or the pool would not fit the address space.
/// Cost: O(log count). Threads: any.
template <class Policy = thread_safe>
constexpr std::size_t block_bookkeeping_size(std::size_t count, std::size_t block_size) noexcept {
  return detail::bookkeeping_size<detail::block_heap<Policy>>({size_class{count, block_size}});
}

/// A pool of equal blocks whose count and size are chosen at run time. It lies in memory that the
/// caller supplies, and that must outlive it. Every request takes one whole block. `Policy` is
/// `thread_safe`, `single_threaded` or `thread_cached<>`.
///
/// Failure: refuses a request that is larger than a block, is more strictly aligned than
/// `block_alignment()`, or finds no free block. Aborts if a block is freed twice, or if a freed
/// pointer is not the start of a block.
/// Cost: O(log N) to allocate or free, for N blocks and without contention. Neither acquires a
/// mutex, except once after a `fork` under `thread_cached`.
/// Threads: any thread or signal handler under `thread_safe`, which is lock-free wherever the
/// processor has compare-exchange; any thread under `thread_cached`; one at a time under
/// `single_threaded`.
///
/// @code
/// std::vector<char> buffer(hardcap::block_buffer_size(1000, 48));
/// hardcap::block_resource pool{buffer.data(), buffer.size(), 48};
/// assert(pool.block_count() == 1000);
/// @endcode
template <class Policy = thread_safe>
class basic_block_resource final
    : public detail::block_interface<detail::heap_in_borrowed_memory<detail::block_heap<Policy>>> {
  static_assert(detail::is_pool_policy<Policy>,
                "hardcap: the policy must be thread_safe, single_threaded or thread_cached<>");

 public:
  /// Makes a pool in `buffer`, which holds both the blocks and the bookkeeping. It has the most
  /// blocks for which `block_buffer_size()` is at most `bytes`, whatever the buffer's address. Only
  /// the bookkeeping is written.
  ///
  /// Failure: throws `std::invalid_argument` if `buffer` is null, `block_size` is zero or too large
  /// to address, or not even one block fits. The message then gives the size that is needed. Where
  /// exceptions are off, it aborts.
  /// Cost: linear in the number of blocks, at 1 to 2 bits a block. Under `thread_cached` it
  /// acquires a mutex.
  /// Threads: any.
  HARDCAP_DETAIL_INLINE_FOR_REPORTS basic_block_resource(void* buffer, std::size_t bytes,
                                                         std::size_t block_size)
      : basic_block_resource::block_interface{
            std::in_place, size_class_list{size_class{count_for(bytes, block_size), block_size}},
            detail::memory_range{buffer, bytes}} {}

  /// Makes a pool whose blocks lie apart from its bookkeeping, as for huge pages or a DMA region.
  /// `blocks` holds as many as fit in `bytes` from its first aligned address, and nothing else.
  /// `bookkeeping` needs `block_bookkeeping_size()` bytes, and only it is written.
  ///
  /// Failure: throws `std::invalid_argument` if either memory is null or too small, the two
  /// overlap, or `block_size` is zero or too large to address. Where exceptions are off, it aborts.
  /// Cost: linear in the number of blocks, at 1 to 2 bits a block. Under `thread_cached` it
  /// acquires a mutex.
  /// Threads: any.
  HARDCAP_DETAIL_INLINE_FOR_REPORTS basic_block_resource(void* blocks, std::size_t bytes,
                                                         std::size_t block_size, void* bookkeeping,
                                                         std::size_t bookkeeping_bytes)
      : basic_block_resource::block_interface{
            std::in_place,
            size_class_list{size_class{count_at(blocks, bytes, block_size), block_size}},
            detail::memory_range{blocks, bytes},
            detail::memory_range{bookkeeping, bookkeeping_bytes}} {}

 private:
  // Both counts are at least 1, so that too little memory is reported with the size that it needs.
  static std::size_t count_for(std::size_t bytes, std::size_t block_size) noexcept {
    return detail::count_within(
        bytes, [=](std::size_t count) { return block_buffer_size<Policy>(count, block_size); });
  }

  static std::size_t count_at(const void* start, std::size_t bytes,
                              std::size_t block_size) noexcept {
    const std::size_t padding =
        detail::padding_for(detail::address_of(start), detail::natural_alignment(block_size));
    const std::size_t room = bytes - std::min(bytes, padding);
    return std::max<std::size_t>(block_size != 0 ? room / block_size : 0, 1);
  }
};

/// A lock-free pool of equal blocks whose count and size are chosen at run time, in memory that the
/// caller supplies and that must outlive it. It is `basic_block_resource<thread_safe>`.
///
/// Failure: refuses a request that does not fit a block, or finds none free. Aborts if a block is
/// freed twice, or if a freed pointer is not the start of a block.
/// Cost: O(log N) to allocate or free, for N blocks and without contention.
/// Threads: any thread or signal handler.
using block_resource = basic_block_resource<>;

}  // namespace hardcap
