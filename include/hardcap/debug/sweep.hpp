#pragma once

#include <hardcap/debug/debug_resource.hpp>

namespace hardcap {

struct sweep_result {
  /// How many runs had an allocation failed.
  std::size_t failures_injected = 0;
  std::size_t leaked_blocks = 0;
  /// The call whose failure led to the first leak. Zero if there was none, or if only the run
  /// without a failure leaked.
  std::size_t first_leaking_call = 0;

  /// True if nothing leaked.
  explicit operator bool() const noexcept { return leaked_blocks == 0; }
};

/// Runs `work()` again and again, failing its first allocation from `heap`, then its second, and so
/// on, until a run has none left to fail. `work` may let std::bad_alloc escape from a failed run;
/// any other exception ends the sweep. It clears the heap's failure plan.
template <class Work>
[[nodiscard]] sweep_result sweep_allocation_failures(debug_resource& heap, Work&& work) {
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
