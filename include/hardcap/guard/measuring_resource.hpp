// Finds the pool, or the size classes, that a piece of code needs.
#pragma once

#include <hardcap/guard/measured_classes.hpp>
#include <hardcap/guard/upstream_guard.hpp>

namespace hardcap {
namespace detail {

class measuring_heap : public guard_heap {
 public:
  using guard_heap::guard_heap;

  void* allocate(request& wanted) noexcept {
    void* block = guard_heap::allocate(wanted);
    if (block != nullptr) meter_.count_allocation(wanted.bytes, wanted.alignment);
    return block;
  }

  void deallocate(void* pointer, std::size_t bytes, std::size_t alignment,
                  const void* caller) noexcept {
    meter_.count_free(bytes, alignment);
    guard_heap::deallocate(pointer, bytes, alignment, caller);
  }

  void* reallocate(resize_request& wanted) noexcept {
    const std::size_t old_bytes = wanted.old_bytes;
    void* block = guard_heap::reallocate(wanted);
    if (block != nullptr) meter_.count_resize(old_bytes, wanted.bytes, wanted.alignment);
    return block;
  }

  const class_meter& meter() const noexcept { return meter_; }

 private:
  class_meter meter_;
};

}  // namespace detail

/// Stands in for a pool in a trial run, and then says which pool or which size classes would have
/// served that run. Print it with `<<` for the advice in words. The advice has no headroom.
///
/// Failure: it passes each request on to its upstream, and fails as that does. The advice leaves
/// out refused requests, so it holds only if `stats().failure_count` is zero, which `<<` checks.
/// Cost: the upstream's, plus a few atomic counters. The object takes about 2 KiB.
/// Threads: as the upstream allows. Read the advice while no call is in flight.
///
/// @code
/// hardcap::measuring_resource trial;
/// std::pmr::unordered_map<int, int> table{&trial};
/// for (int key = 0; key < 1000; ++key) table[key] = key;
/// assert(!trial.fits_one_pool());  // the nodes are small, and the bucket array is large
/// std::cout << trial << '\n';
/// @endcode
class measuring_resource final : public detail::heap_resource<detail::measuring_heap> {
 public:
  /// Takes its memory from `source`, a pointer to any `std::pmr::memory_resource`, which must
  /// outlive it.
  ///
  /// Failure: aborts if `source` is null. Cost: constant. Threads: any.
  explicit measuring_resource(detail::upstream source = std::pmr::new_delete_resource()) noexcept
      : heap_resource{std::in_place, source} {}

  /// The N and S of the smallest single pool that would have served the same requests. Each of
  /// its blocks must hold the largest request, so where sizes vary it is far too large: ask
  /// `fits_one_pool()` first.
  ///
  /// Failure: both are zero if there was no request, or one needed an alignment above 4,096, which
  /// no pool has.
  /// Cost: constant. Threads: any.
  size_class pool_needed() const noexcept {
    const statistics seen = stats();
    const std::size_t alignment = observed().meter().largest_alignment();
    if (seen.alloc_count == 0 || alignment > detail::page_alignment) return {0, 0};
    return {seen.peak_blocks_used,
            detail::align_up(std::max<std::size_t>(seen.largest_request, 1), alignment)};
  }

  /// Size classes that would have served the same requests: one for each power of two that the
  /// sizes fell under, with the largest size seen there and the most blocks live there at once. A
  /// block that `try_reallocate` shrinks keeps its place in its old class for the rest of the run.
  ///
  /// Failure: empty if there was no request, or one needed an alignment above 4,096, which no pool
  /// has.
  /// Cost: constant. Threads: any.
  measured_classes size_classes_needed() const noexcept { return observed().meter().classes(); }

  /// Whether one pool is the right shape for the requests so far: true if the blocks of
  /// `pool_needed()` take at most twice the memory of those of `size_classes_needed()`.
  ///
  /// Failure: false if there is no such pool. Cost: constant. Threads: any.
  bool fits_one_pool() const noexcept {
    const size_class pool = pool_needed();
    return pool.count != 0 &&
           detail::arena_bytes({pool}) <=
               detail::saturating_multiply(detail::arena_bytes(size_classes_needed()), 2);
  }
};

template <class Traits>
std::basic_ostream<char, Traits>& operator<<(std::basic_ostream<char, Traits>& out,
                                             const measuring_resource& trial) {
  const statistics seen = trial.stats();
  const size_class pool = trial.pool_needed();
  if (seen.failure_count != 0) {
    return out << "There is no advice, because a request was refused and the run may have needed "
                  "more. Measure over a larger upstream.";
  }
  if (seen.alloc_count == 0) return out << "Nothing was allocated, so there is no advice.";
  if (pool.count == 0) {
    return out << "No pool will do: a request needed an alignment above 4096. Use a buddy heap or "
                  "the general heap.";
  }
  detail::text words;
  words << "The peak was " << seen.peak_bytes_used << " bytes. ";
  if (trial.fits_one_pool()) {
    words << "One pool of " << detail::arena_bytes({pool})
          << " bytes will do: hardcap::bounded_block_resource<" << pool.count << ", " << pool.size
          << ">";
    return out << words.c_str();
  }
  const measured_classes classes = trial.size_classes_needed();
  words << "One pool is the wrong shape: it would take " << detail::arena_bytes({pool})
        << " bytes. These size classes take " << detail::arena_bytes(classes) << ": ";
  return out << words.c_str() << classes;
}

}  // namespace hardcap
