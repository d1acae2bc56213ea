// A test driver that fails each allocation of a piece of code in turn, and looks for leaks.
#pragma once

#include <hardcap/debug/debug_resource.hpp>

namespace hardcap {

/// What `sweep_allocation_failures()` found.
///
/// @code
/// hardcap::debug_resource debug{std::pmr::new_delete_resource()};
/// const auto work = [&] { std::pmr::vector<int> numbers(9, &debug); };
/// const hardcap::sweep_result result = hardcap::sweep_allocation_failures(debug, work);
/// assert(result && result.failures_injected == 1);
/// @endcode
struct sweep_result {
  /// The number of runs in which an allocation was made to fail.
  std::size_t failures_injected = 0;
  /// The number of blocks that were left allocated, summed over all runs.
  std::size_t leaked_blocks = 0;
  /// The number, counted from 1, of the allocation whose failure led to the first leak. Zero if
  /// nothing leaked, or if only the last run did, in which nothing failed.
  std::size_t first_leaking_call = 0;

  /// Returns true if no run leaked.
  ///
  /// Failure: none. Cost: constant. Threads: any.
  explicit operator bool() const noexcept { return leaked_blocks == 0; }
};

/// Tests that `work()` leaks nothing when an allocation fails. It runs `work()` repeatedly, failing
/// its first allocation from `heap`, then its second, and so on, until a run ends with none failed.
/// A run has leaked if `heap` has more blocks in use after it than before. Any failure plan that
/// `heap` had is cleared.
///
/// Failure: a `std::bad_alloc` from a run with an injected failure is caught. Any other exception
/// ends the sweep and passes through.
/// Cost: K + 1 runs of `work()`, if it makes K allocations.
/// Threads: no other call to `heap` may be in flight between the runs.
template <class Work>
[[nodiscard]] sweep_result sweep_allocation_failures(debug_resource& heap, Work&& work) {
  // Clears the plan however the function is left.
  struct plan_clearer {
    ~plan_clearer() { heap.inject({}); }
    debug_resource& heap;
  } const clearer{heap};

  sweep_result result;
  for (std::size_t call = 1;; ++call) {
    const std::size_t live_before = heap.stats().blocks_in_use;
    heap.inject(failure_plan{call});
#if defined(__cpp_exceptions)
    try {
      work();
    } catch (const std::bad_alloc&) {
      if (heap.injected_count() == 0) throw;
    }
#else
    work();
#endif
    const bool failed = heap.injected_count() != 0;
    const std::size_t live_after = heap.stats().blocks_in_use;
    if (live_after > live_before) {
      if (result.leaked_blocks == 0 && failed) result.first_leaking_call = call;
      result.leaked_blocks += live_after - live_before;
    }
    if (!failed) return result;
    ++result.failures_injected;
  }
}

}  // namespace hardcap
