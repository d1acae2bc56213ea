// Failure injection: refusing chosen allocations on purpose, to test the code that handles a
// refusal.
#pragma once

#include <limits>

#include <hardcap/heap/request.hpp>
#include <hardcap/process/thread_variable.hpp>

namespace hardcap {

/// Says which allocations a `debug_resource` refuses on purpose, with `failure_reason::injected`.
/// Calls that need a new block are numbered from 1, from the moment that the plan is set. A call
/// fails if any of the fields selects it.
///
/// @code
/// hardcap::debug_resource debug{std::pmr::new_delete_resource()};
/// hardcap::failure_plan plan;
/// plan.fail_nth = 1;
/// debug.inject(plan);
/// assert(debug.try_allocate(8) == nullptr);
/// @endcode
struct failure_plan {
  /// The number of one call that fails, counted from 1. Zero means none.
  std::size_t fail_nth = 0;
  /// Every call after this many fails. The default means no limit.
  std::size_t fail_after = std::numeric_limits<std::size_t>::max();
  /// The probability, from 0 to 1, with which each call fails.
  double fail_rate = 0;
  /// The seed for `fail_rate`. The same seed fails the same call numbers on every platform.
  std::uint64_t seed = 0;
};

namespace detail {

// Whether this thread is inside an injection_exempt_scope.
using is_exempt = thread_variable<bool, variable_number::exempt_from_injection>;

}  // namespace detail

/// Exempts this thread from injected failures until the scope ends. Its allocations are neither
/// failed nor numbered by any `failure_plan`. Use it around code that cannot handle a failure, such
/// as a `noexcept` function. Scopes can nest.
///
/// Failure: none. Cost: constant. Threads: it affects only the thread that constructs it.
///
/// @code
/// hardcap::debug_resource debug{std::pmr::new_delete_resource()};
/// debug.inject(hardcap::failure_plan{1});  // fail the first allocation
/// hardcap::injection_exempt_scope exempt;
/// debug.deallocate(debug.allocate(8), 8);  // succeeds
/// @endcode
class injection_exempt_scope {
 public:
  /// Begins the exemption, which lasts until the object is destroyed.
  ///
  /// Failure: none. Cost: constant. Threads: it affects only the calling thread.
  [[nodiscard]] injection_exempt_scope() noexcept : exempt_{true} {}

 private:
  detail::is_exempt::scope exempt_;
};

namespace detail {

// Numbers the calls and applies a failure_plan to them. Whether a call fails depends only on its
// number, so threads share no generator state, and admit() is lock-free.
class failure_injector {
 public:
  // Replaces the plan and resets both counts. No call may be in flight. Aborts if the rate is not
  // from 0 to 1.
  void set(const failure_plan& plan) noexcept;
  bool is_active() const noexcept { return active_; }
  // Returns true if the request may go ahead. Otherwise records the refusal in `wanted`.
  bool admit(request& wanted) noexcept;
  std::size_t injected_count() const noexcept { return injected_.load(std::memory_order_relaxed); }

 private:
  failure_plan plan_;
  bool active_ = false;
  // Every access to these two is relaxed, because they publish no other data.
  atomic_cell<std::size_t> calls_{0};
  atomic_cell<std::size_t> injected_{0};
};

}  // namespace detail
}  // namespace hardcap
