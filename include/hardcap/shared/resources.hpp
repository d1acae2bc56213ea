#pragma once

#include <hardcap/shared/pool.hpp>

namespace hardcap {

/// This process's face of a buddy heap in a segment, whose mapping must outlive it. The blocks,
/// counters and lock() are shared, and any process may free any block. If a process is killed, the
/// next call repairs the heap in linear time; what that process held stays allocated.
class shared_buddy_resource final : public detail::buddy_interface<detail::shared_buddy_storage> {
 public:
  /// Sets up a new segment, or joins a used one, whose own smallest block then holds. Throws
  /// std::system_error if it holds another kind of heap or is damaged.
  HARDCAP_DETAIL_AT_CALLER explicit shared_buddy_resource(shared_segment& segment,
                                                          std::size_t min_block = 16)
      : buddy_interface{std::in_place, detail::join_buddy(segment, min_block)} {}
};

/// The same for a linear arena. It is lock-free, so a killed process leaves nothing to repair.
class shared_linear_resource final
    : public detail::linear_interface<detail::shared_linear_storage> {
 public:
  explicit shared_linear_resource(shared_segment& segment)
      : linear_interface{std::in_place, detail::join_linear(segment)} {}
};

/// The size of a segment that holds a pool of `count` blocks. Zero if no pool can.
std::size_t shared_block_segment_size(std::size_t count, std::size_t block_size) noexcept;

/// The same for a block pool, with the thread_safe policy. It is lock-free, so a stopped or killed
/// process blocks no one, and costs at most the blocks that it held. The pool never grows.
class shared_block_resource final : public detail::block_interface<detail::shared_pool_heap> {
 public:
  /// A `count` of zero is as many as fit, or as many as the pool has already. Throws
  /// std::invalid_argument if they do not fit, and std::system_error if the segment is damaged or
  /// holds another kind of heap or of pool. Linear in the count.
  HARDCAP_DETAIL_AT_CALLER shared_block_resource(shared_segment& segment, std::size_t block_size,
                                                 std::size_t count = 0)
      : block_interface{std::in_place, detail::join_pool(segment, {count, block_size})} {}
};

}  // namespace hardcap
