#pragma once

#include <hardcap/shared/storage.hpp>

namespace hardcap {

/// This process's face of a buddy heap in a segment, whose mapping must outlive it. The blocks,
/// counters and lock() are shared, and any process may free any block. If a process is killed, the
/// next call repairs the heap in linear time; what that process held stays allocated.
class shared_buddy_resource final : public detail::buddy_face<detail::shared_buddy_storage> {
 public:
  /// Sets up a new segment, or joins a used one, whose own smallest block then holds. Throws
  /// std::system_error if it holds another kind of heap or is damaged.
  explicit shared_buddy_resource(shared_segment& segment, std::size_t min_block = 16)
      : buddy_face{std::in_place, detail::join_buddy(segment, min_block)} {}
};

/// The same for a linear arena. It is lock-free, so a killed process leaves nothing to repair.
class shared_linear_resource final : public detail::linear_face<detail::shared_linear_storage> {
 public:
  explicit shared_linear_resource(shared_segment& segment)
      : linear_face{std::in_place, detail::join_linear(segment)} {}
};

}  // namespace hardcap
