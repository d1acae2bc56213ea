// What a resource can tell about itself.
#pragma once

#include <cstddef>
#include <cstdint>
#include <iosfwd>

#include <hardcap/base/text.hpp>

namespace hardcap {

/// What a resource promises. `resource::caps()` returns it.
///
/// @code
/// const hardcap::bounded_block_resource<8, 64> pool;
/// assert(pool.caps().lock_free && pool.caps().deterministic);
/// @endcode
struct capabilities {
  /// Whether several threads may call the resource at once.
  bool thread_safe = false;
  /// Whether a thread that stalls inside a call blocks no other.
  bool lock_free = false;
  /// Whether an uncontended call takes a bounded number of steps and makes no system call.
  bool deterministic = false;
  /// Whether the resource can hand out zeroed memory. Every hardcap resource can.
  bool supports_zeroed = true;
};

/// A resource's counters, as `resource::stats()` returns them. They are exact while no call is in
/// flight, except that some peaks are upper bounds. A field that the resource does not track is
/// zero. Prints with `<<`.
///
/// @code
/// hardcap::bounded_block_resource<8, 64> pool;
/// const std::pmr::list<int> items{{1, 2, 3}, &pool};
/// assert(pool.stats().blocks_in_use == 3 && pool.stats().bytes_in_use == 3 * 64);
/// @endcode
struct statistics {
  /// How many allocations were served. A resize that moves counts as an allocation and a free.
  std::uint64_t alloc_count = 0;
  /// How many blocks were freed.
  std::uint64_t dealloc_count = 0;
  /// How many requests the resource refused, for any reason, its lock included. A request that a
  /// `forbid_allocation` scope refuses never reaches the resource, and the scope counts it.
  std::uint64_t failure_count = 0;
  /// How many requests came after `lock()` without a waiver, whether refused or served.
  std::uint64_t violation_count = 0;
  /// How many blocks are allocated now.
  std::size_t blocks_in_use = 0;
  /// The most blocks that were allocated at one time. It is an upper bound where there are thread
  /// caches, whose blocks count as allocated, and for size classes or partitions, whose separate
  /// peaks are added up.
  std::size_t peak_blocks_used = 0;
  /// How many bytes are allocated now. A resource with its own memory counts whole blocks, and a
  /// wrapper counts the bytes that were asked for.
  std::size_t bytes_in_use = 0;
  /// The highest that `bytes_in_use` has been. It is an upper bound wherever `peak_blocks_used` is.
  std::size_t peak_bytes_used = 0;
  /// How many bytes the resource can hand out in all, or zero if it has no cap of its own.
  std::size_t capacity_bytes = 0;
  /// How many bytes were ever handed out. A resize in place counts its new size in a buddy heap or
  /// a wrapper, but not in a pool. Linear arenas leave it zero.
  std::uint64_t total_bytes = 0;
  /// The part of `total_bytes` that nobody asked for. Only buddy heaps track it.
  std::uint64_t rounding_bytes = 0;
  /// The size of the largest request that was served. Only buddy heaps and wrappers track it.
  std::size_t largest_request = 0;
  /// The size of the largest free block, or zero if the resource has no cap of its own.
  std::size_t largest_free_block = 0;
  /// How many requests after `lock()` a `lock_waiver` let through.
  std::uint64_t waived_count = 0;
};

namespace detail {

// Statistics with the three counts filled in. The number of frees is derived from the other two,
// which saves each free an atomic read-modify-write.
inline statistics from_counts(std::uint64_t allocations, std::size_t in_use) noexcept {
  statistics stats;
  stats.alloc_count = allocations;
  // A reader that races with a call may see more blocks in use than allocations.
  stats.dealloc_count = allocations > in_use ? allocations - in_use : 0;
  stats.blocks_in_use = in_use;
  return stats;
}

text describe(const statistics& stats) noexcept;
// Adds one part's statistics to those of a resource with several parts. The parts may peak at
// different times, so the sum of their peaks is an upper bound.
void accumulate(statistics& total, const statistics& part) noexcept;

}  // namespace detail

template <class Traits>
std::basic_ostream<char, Traits>& operator<<(std::basic_ostream<char, Traits>& out,
                                             const statistics& stats) {
  return out << detail::describe(stats).c_str();
}

}  // namespace hardcap
