// The public buddy resources for one process. tree.hpp explains the algorithm.
#pragma once

#include <hardcap/buddy/local_storage.hpp>

namespace hardcap {

/// A binary buddy heap in a buffer that you supply. It serves any size, rounded up to a power of
/// two, and `buddy_capacity_for` gives a capacity at which fragmentation can never cause a refusal.
/// The buffer also holds the bookkeeping: one byte for each smallest block.
///
/// `Policy` is `thread_safe`, `single_threaded`, or a mutex type with `lock()` and `unlock()`.
///
/// Failure: when no free block is large enough, `allocate` throws `allocation_failure` and
/// `try_allocate` returns null. A double free, or a free of anything but a block's start, aborts.
/// Cost: O(log capacity) to allocate, free or resize in place.
/// Threads: any, or one at a time with `single_threaded`.
///
/// @code
/// std::array<std::byte, 8192> buffer;
/// hardcap::basic_buddy_resource<hardcap::single_threaded> buddy{buffer.data(), buffer.size()};
/// void* block = buddy.allocate(100);
/// assert(buddy.usable_size(block) == 128);
/// buddy.deallocate(block, 100);
/// @endcode
template <class Policy = thread_safe>
class basic_buddy_resource final
    : public detail::local_buddy_interface<detail::buddy_buffer, Policy> {
  static_assert(detail::is_buddy_policy<Policy>,
                "hardcap: the policy must be thread_safe, single_threaded, or a mutex with lock() "
                "and unlock()");

 public:
  /// Builds an empty heap in the `bytes` bytes at `buffer`, which may have any size and alignment
  /// and must outlive the resource. `min_block` is the size of the smallest block.
  ///
  /// Failure: throws `std::invalid_argument` if `buffer` is null or cannot hold one block, or if
  /// `min_block` is not a power of two of at least 16. Aborts instead where exceptions are off.
  /// Cost: linear in `bytes / min_block`.
  /// Threads: any.
  HARDCAP_DETAIL_INLINE_FOR_REPORTS basic_buddy_resource(void* buffer, std::size_t bytes,
                                                         std::size_t min_block = 16)
      : detail::local_buddy_interface<detail::buddy_buffer, Policy>{
            std::in_place, detail::buddy_buffer{buffer, bytes, min_block}} {}
};

/// A thread-safe binary buddy heap in a buffer that you supply: `basic_buddy_resource` with the
/// default policy. It serves any size, rounded up to a power of two.
///
/// Failure: when no free block is large enough, `allocate` throws `allocation_failure` and
/// `try_allocate` returns null. A double free, or a free of anything but a block's start, aborts.
/// Cost: O(log capacity) to allocate, free or resize in place, under a mutex.
/// Threads: any.
///
/// @code
/// std::vector<std::byte> buffer(64 * 1024);
/// hardcap::buddy_resource buddy{buffer.data(), buffer.size()};
/// std::pmr::vector<int> numbers(1000, &buddy);
/// @endcode
using buddy_resource = basic_buddy_resource<>;

/// A binary buddy heap whose memory lies inside the object. It serves any size, rounded up to a
/// power of two of at least `MinBlock`, which is itself a power of two of at least 16. `Policy` is
/// `thread_safe`, `single_threaded`, or a mutex type with `lock()` and `unlock()`.
///
/// `Bytes` is the arena, rounded down to a multiple of `MinBlock`: all of it can be handed out. The
/// object is larger, by `Bytes / MinBlock` of bookkeeping, its fields, and up to 4 KiB (or
/// `MinBlock`) of padding. In `static_general_resource`, by contrast, `Bytes` bounds the whole
/// object.
///
/// Failure: when no free block is large enough, `allocate` throws `allocation_failure` and
/// `try_allocate` returns null. A double free, or a free of anything but a block's start, aborts.
/// Cost: O(log `Bytes`) to allocate, free or resize in place.
/// Threads: any, or one at a time with `single_threaded`.
///
/// @code
/// hardcap::static_buddy_resource<4096> buddy;
/// static_assert(sizeof buddy > 4096);
/// std::pmr::vector<char> whole_arena(4096, &buddy);
/// @endcode
template <std::size_t Bytes, class Policy = thread_safe, std::size_t MinBlock = 16>
class static_buddy_resource final
    : public detail::local_buddy_interface<detail::buddy_array<Bytes, MinBlock>, Policy> {
  static_assert(detail::is_buddy_policy<Policy>,
                "hardcap: the policy must be thread_safe, single_threaded, or a mutex with lock() "
                "and unlock()");

 public:
  /// Builds an empty heap.
  ///
  /// Failure: none. Cost: linear in `Bytes / MinBlock`. Threads: any.
  static_buddy_resource() noexcept {  // NOLINT(modernize-use-equals-default)
    // With `= default`, an initialiser of `{}` would zero the whole arena.
  }
};

}  // namespace hardcap
