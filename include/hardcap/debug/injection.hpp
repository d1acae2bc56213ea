// Failures on purpose.
#pragma once

#include <limits>

#include <hardcap/heap/request.hpp>
#include <hardcap/process/thread_variable.hpp>

namespace hardcap {

/// Which calls fail. Each that needs a new block counts, from the moment the plan is set.
struct failure_plan {
  /// Only this call fails; the first is 1. Zero for none.
  std::size_t fail_nth = 0;
  /// This many calls succeed, and every later one fails.
  std::size_t fail_after = std::numeric_limits<std::size_t>::max();
  /// Each call fails with this probability. The same seed fails the same calls on any platform.
  double fail_rate = 0;
  std::uint64_t seed = 0;
};

namespace detail {

using is_exempt = thread_variable<bool, variable_number::exempt_from_injection>;

}  // namespace detail

/// Calls on this thread are neither failed nor counted until the scope ends. For noexcept code.
class injection_exempt_scope {
 public:
  [[nodiscard]] injection_exempt_scope() noexcept : exempt_{true} {}

 private:
  detail::is_exempt::scope exempt_;
};

namespace detail {

// Lock-free. The verdict on a call follows from its number alone.
class failure_injector {
 public:
  // No call may be in flight. Aborts on a rate outside 0 to 1.
  void set(const failure_plan& plan) noexcept;
  bool is_active() const noexcept { return active_; }
  // False after request::refuse.
  bool admit(request& wanted) noexcept;
  std::size_t injected_count() const noexcept { return injected_.load(std::memory_order_relaxed); }

 private:
  failure_plan plan_;
  bool active_ = false;
  // Relaxed throughout: they publish no other data.
  atomic_cell<std::size_t> calls_{0};
  atomic_cell<std::size_t> injected_{0};
};

}  // namespace detail
}  // namespace hardcap
