#pragma once

#include <hardcap/debug/debug_heap.hpp>
#include <hardcap/debug/environment.hpp>

namespace hardcap {

/// Wraps any resource, which must outlive it. Fills fresh memory with 0xCC and freed memory with
/// 0xDD, checks each free, reports leaks when destroyed, and fails calls on request.
/// Thread-safe, through a mutex. The object takes about 340 KB.
class debug_resource final : public detail::heap_resource<detail::debug_heap> {
 public:
  /// Takes a pointer to a std::pmr::memory_resource.
  HARDCAP_DETAIL_AT_CALLER explicit debug_resource(detail::upstream source,
                                                   const debug_options& options = {}) noexcept
      : heap_resource{std::in_place, source,
                      options.overflow_records != nullptr ? options.overflow_records : source,
                      options} {
    if (!options.read_environment) return;
    inject(detail::plan_from_environment());
    set_abort_on_oom(detail::abort_on_oom_from_environment());
  }

  /// Replaces the plan and counts calls from one again. No call may be in flight.
  HARDCAP_DETAIL_AT_CALLER void inject(const failure_plan& plan) noexcept {
    heap().injector().set(plan);
  }
  /// Calls that the current plan has failed.
  std::size_t injected_count() const noexcept { return observed().injector().injected_count(); }

  /// Looks now for overruns and writes after free. True if there are none. Linear.
  [[gnu::noinline]] bool check() noexcept { return heap().check(HARDCAP_DETAIL_CALLER); }
  /// Errors that were reported without aborting.
  std::size_t error_count() const noexcept { return observed().error_count(); }
  /// Prints the live blocks on stderr and returns their number. Linear.
  std::size_t report_leaks() const noexcept { return observed().report_leaks(); }
};

}  // namespace hardcap
