// Rules for the global heap that hold on one thread, in one scope.
#pragma once

#include <hardcap/core/thread_variable.hpp>

namespace hardcap {

struct forbid_options {
  on_violation reaction = on_violation::abort;
  /// This many allocations are let through first.
  std::uint64_t allow_first = 0;
  /// A free cannot throw, so under throw_error it is reported and carried out.
  bool forbid_frees = false;
};

namespace detail {

struct allocation_rule {
  enum class kind { forbid, permit };

  kind what;
  forbid_options options{};
  std::uint64_t allocations = 0;
  std::uint64_t violations = 0;
};

using innermost_rule = thread_variable<allocation_rule*, variable_number::allocation_rule>;

// These apply this thread's innermost rule, if it has one. False after request::refuse.
bool scope_admits(request& wanted) noexcept;
void scope_admits_free(const void* pointer, const void* caller) noexcept;

// Aborts if a scope would miss allocations. Constant time, once it has passed.
void require_global_heap() noexcept;

class allocation_scope {
 public:
  /// Calls to the global heap for memory, allowed or not, made while this was the innermost scope.
  std::uint64_t count() const noexcept {
    compiler_barrier();
    return rule_.allocations;
  }

  /// The allocations and frees among them that broke the rule.
  std::uint64_t violation_count() const noexcept {
    compiler_barrier();
    return rule_.violations;
  }

 protected:
  allocation_scope(allocation_rule::kind what, forbid_options options) noexcept
      : rule_{what, options} {
    require_global_heap();
  }
  ~allocation_scope() = default;

 private:
  // Mutable, since `new` counts in it even if the scope is declared const.
  mutable allocation_rule rule_;
  innermost_rule::scope innermost_{&rule_};
};

}  // namespace detail

/// Makes allocating from the global heap a violation on this thread, until the scope ends.
/// Aborts if hardcap is not the global heap. Constant time; allocates nothing.
class forbid_allocation : public detail::allocation_scope {
 public:
  [[nodiscard]] explicit forbid_allocation(on_violation reaction = on_violation::abort) noexcept
      : forbid_allocation{forbid_options{reaction}} {}
  [[nodiscard]] explicit forbid_allocation(forbid_options options) noexcept
      : allocation_scope{detail::allocation_rule::kind::forbid, options} {}
};

/// Lifts an enclosing forbid_allocation. It never lifts a lock().
class permit_allocation : public detail::allocation_scope {
 public:
  [[nodiscard]] permit_allocation() noexcept
      : allocation_scope{detail::allocation_rule::kind::permit, {}} {}
};

}  // namespace hardcap
