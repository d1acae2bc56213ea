// What a resource can tell about itself.
#pragma once

#include <cstddef>
#include <cstdint>
#include <iosfwd>

#include <hardcap/base/text.hpp>

namespace hardcap {

struct capabilities {
  bool thread_safe = false;
  /// A stalled thread blocks no other.
  bool lock_free = false;
  /// An uncontended call takes a bounded number of steps and makes no system call.
  bool deterministic = false;
  bool supports_zeroed = true;
};

/// Exact while no call is in flight. A field that a resource does not track is zero.
struct statistics {
  std::uint64_t alloc_count = 0;
  std::uint64_t dealloc_count = 0;
  /// Requests that were refused, for any reason.
  std::uint64_t failure_count = 0;
  /// Requests made after lock(), whether refused or served.
  std::uint64_t violation_count = 0;
  std::size_t blocks_in_use = 0;
  std::size_t peak_blocks_used = 0;
  std::size_t bytes_in_use = 0;
  std::size_t peak_bytes_used = 0;
  /// Zero when the resource has no cap of its own.
  std::size_t capacity_bytes = 0;
  /// All bytes ever handed out, and how many of them were not asked for.
  std::uint64_t total_bytes = 0;
  std::uint64_t rounding_bytes = 0;
  std::size_t largest_request = 0;
  std::size_t largest_free_block = 0;
  /// Requests made after lock() that a lock_waiver let pass.
  std::uint64_t waived_count = 0;
};

namespace detail {

// Frees are derived, not counted, which saves each of them a locked instruction.
inline statistics from_counts(std::uint64_t allocations, std::size_t in_use) noexcept {
  statistics stats;
  stats.alloc_count = allocations;
  // A reader that races with a call may see more blocks in use than allocations.
  stats.dealloc_count = allocations > in_use ? allocations - in_use : 0;
  stats.blocks_in_use = in_use;
  return stats;
}

text describe(const statistics& stats) noexcept;
// For a resource that is made of several. Peaks add up, so they become upper bounds.
void accumulate(statistics& total, const statistics& part) noexcept;

}  // namespace detail

template <class Traits>
std::basic_ostream<char, Traits>& operator<<(std::basic_ostream<char, Traits>& out,
                                             const statistics& stats) {
  return out << detail::describe(stats).c_str();
}

}  // namespace hardcap
