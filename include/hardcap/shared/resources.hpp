// The three resources that allocate from a shared segment.
//
// Each keeps all the heap's state in the segment, so every process constructs a resource object of
// its own. The first to do so sets the heap up, and the later ones join it. A segment holds one
// heap for life.
#pragma once

#include <hardcap/shared/pool.hpp>

namespace hardcap {

/// A buddy heap in a `shared_segment`, for blocks of any size that several processes share. Each
/// process constructs its own resource, and must keep the segment mapped for as long as it uses
/// that.
///
/// The blocks, the counters and `lock()` are shared, and any process may free any block. An
/// alignment above 4,096 holds only in the process that asked for it. If a process is killed, even
/// in mid-call, the heap stays usable, but the blocks that the process held stay allocated.
///
/// Failure: `allocate()` throws `allocation_failure`, and `try_allocate()` returns null. Freeing a
/// pointer that is not a live block aborts.
/// Cost: O(log of the capacity). The first call after the segment has grown, or after a process
/// died in mid-call, is linear in the segment's size.
/// Threads: any, in any process. Calls take turns at a mutex, so a process that is stopped in
/// mid-call blocks all others.
///
/// @code
/// auto segment = hardcap::shared_segment::anonymous(1 << 16);
/// hardcap::shared_buddy_resource heap{segment};
/// segment.set_root(new (heap.allocate(sizeof(int))) int{42});
/// assert(*segment.root<int>() == 42);  // also in a child of fork()
/// @endcode
class shared_buddy_resource final : public detail::buddy_interface<detail::shared_buddy_storage> {
 public:
  /// Sets up a buddy heap in `segment` if that has no heap yet, and otherwise joins the heap that
  /// it has. `min_block` is the smallest block size of a new heap. An existing heap keeps its own.
  ///
  /// Failure: throws `std::invalid_argument` if `min_block` is not a power of two from 16 to 4,096,
  /// or if a new heap has no room for one such block. Throws `std::system_error` if the segment is
  /// damaged or holds another kind of heap.
  /// Cost: linear in the segment's size divided by `min_block` for a new heap, and otherwise
  /// constant.
  /// Threads: any, in any process. It acquires the segment's mutex.
  HARDCAP_DETAIL_INLINE_FOR_REPORTS explicit shared_buddy_resource(shared_segment& segment,
                                                                   std::size_t min_block = 16)
      : buddy_interface{std::in_place, detail::join_buddy(segment, min_block)} {}
};

/// A linear arena in a `shared_segment`: each allocation takes the next free bytes, and `reset()`
/// frees them all. Each process constructs its own resource, and must keep the segment mapped for
/// as long as it uses that.
///
/// The blocks, the counters and `lock()` are shared. An alignment above 4,096 holds only in the
/// process that asked for it. A process that is stopped or killed during an allocation blocks no
/// other, and leaves nothing to repair.
///
/// Failure: `allocate()` throws `allocation_failure`, and `try_allocate()` returns null.
/// Cost: constant.
/// Threads: any, in any process. Allocation is lock-free.
///
/// @code
/// auto segment = hardcap::shared_segment::anonymous(1 << 16);
/// hardcap::shared_linear_resource arena{segment};
/// segment.set_root(new (arena.allocate(sizeof(int))) int{42});
/// assert(*segment.root<int>() == 42);  // also in a child of fork()
/// @endcode
class shared_linear_resource final
    : public detail::linear_interface<detail::shared_linear_storage> {
 public:
  /// Sets up a linear arena in `segment` if that has no heap yet, and otherwise joins the arena
  /// that it has.
  ///
  /// Failure: throws `std::system_error` if the segment is damaged or holds another kind of heap.
  /// Cost: constant.
  /// Threads: any, in any process. It acquires the segment's mutex.
  explicit shared_linear_resource(shared_segment& segment)
      : linear_interface{std::in_place, detail::join_linear(segment)} {}
};

/// Returns the size in bytes of the smallest segment that holds a pool of `shape.count` blocks of
/// `shape.size` bytes. Name the `size_class` once, and pass it both here and to
/// `shared_block_resource`.
///
/// Failure: returns zero, which no segment accepts as its size, if the count or the size is zero or
/// the pool is too large to address.
/// Cost: constant.
/// Threads: any.
///
/// @code
/// constexpr hardcap::size_class messages{64, 256};  // 64 blocks of 256 bytes
/// auto segment = hardcap::shared_segment::anonymous(hardcap::shared_block_segment_size(messages));
/// @endcode
std::size_t shared_block_segment_size(size_class shape) noexcept;

/// Returns the size in bytes of the smallest segment that holds a pool of `count` blocks of
/// `block_size` bytes.
///
/// Beware of the order: the count comes first here, but last in
/// `shared_block_resource(segment, block_size, count)`, and swapping the two can give the wrong
/// pool without an error. Prefer the overload that takes a `size_class`.
///
/// Failure: returns zero, which no segment accepts as its size, if either number is zero or the
/// pool is too large to address.
/// Cost: constant.
/// Threads: any.
std::size_t shared_block_segment_size(std::size_t count, std::size_t block_size) noexcept;

/// A pool of equal blocks in a `shared_segment`, for messages that pass between processes without a
/// copy. Each process constructs its own resource, and must keep the segment mapped for as long as
/// it uses that.
///
/// The blocks, the counters and `lock()` are shared, and any process may free any block. A process
/// that is stopped or killed blocks no other. The pool loses at most the blocks which that process
/// held, or was allocating or freeing. `shared_segment::grow()` does not enlarge the pool.
///
/// Failure: `allocate()` throws `allocation_failure`, and `try_allocate()` returns null. Freeing a
/// pointer that is not a live block aborts.
/// Cost: O(log N) for a pool of N blocks, without contention.
/// Threads: any, in any process. Allocating and freeing are lock-free.
///
/// @code
/// constexpr hardcap::size_class messages{64, 256};  // 64 blocks of 256 bytes
/// auto segment = hardcap::shared_segment::anonymous(hardcap::shared_block_segment_size(messages));
/// hardcap::shared_block_resource pool{segment, messages};
/// void* message = pool.allocate(200);
/// pool.deallocate(message, 200);
/// @endcode
class shared_block_resource final : public detail::block_interface<detail::shared_pool_heap> {
 public:
  /// Sets up a pool of `shape.count` blocks of `shape.size` bytes in `segment` if that has no heap
  /// yet, and otherwise joins the pool that it has.
  ///
  /// A process that only joins should pass the same `size_class` as the creator, so that both
  /// numbers are checked. If it does not know the count, it passes a count of zero, as in
  /// `{0, 256}`, and asks `block_count()`. Zero accepts the count of an existing pool. If there is
  /// no pool yet, zero sets one up with as many blocks as fit.
  ///
  /// Failure: throws `std::invalid_argument` if a new pool's block size is zero or its blocks do
  /// not fit. Throws `std::system_error` if the segment is damaged, holds another kind of heap, or
  /// holds a pool of another block size or count.
  /// Cost: linear in the number of blocks.
  /// Threads: any, in any process. It acquires the segment's mutex only while there is no pool yet.
  template <class = void>
  HARDCAP_DETAIL_INLINE_FOR_REPORTS shared_block_resource(shared_segment& segment, size_class shape)
      // This is a template so that it loses a tie: an argument that converts both to a number and
      // to a size_class is a block size.
      : block_interface{std::in_place, detail::join_pool(segment, shape)} {}

  /// Sets up a pool of `count` blocks of `block_size` bytes in `segment` if that has no heap yet,
  /// and otherwise joins the pool that it has. A `count` of zero means as many blocks as fit in a
  /// new pool, and accepts the count of an existing one.
  ///
  /// Beware of the order: the count comes last here, but first in
  /// `shared_block_segment_size(count, block_size)`, and swapping the two can give the wrong pool
  /// without an error. Prefer the constructor that takes a `size_class`.
  ///
  /// Failure: throws `std::invalid_argument` if a new pool's block size is zero or its blocks do
  /// not fit. Throws `std::system_error` if the segment is damaged, holds another kind of heap, or
  /// holds a pool of another block size or count.
  /// Cost: linear in the number of blocks.
  /// Threads: any, in any process. It acquires the segment's mutex only while there is no pool yet.
  HARDCAP_DETAIL_INLINE_FOR_REPORTS shared_block_resource(shared_segment& segment,
                                                          std::size_t block_size,
                                                          std::size_t count = 0)
      : block_interface{std::in_place, detail::join_pool(segment, {count, block_size})} {}
};

}  // namespace hardcap
