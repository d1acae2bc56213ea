#include <hardcap/guard/scopes.hpp>

namespace hardcap::detail {

bool scope_admits(request& wanted) noexcept {
  allocation_rule* rule = innermost_rule::get();
  if (rule == nullptr) return true;
  if (++rule->allocations <= rule->options.allow_first) return true;
  if (rule->what == allocation_rule::kind::permit) return true;
  ++rule->violations;
  wanted.refuse(failure_reason::forbidden,
                "a forbid_allocation scope is active on this thread. Allocate before it, or inside "
                "a permit_allocation.");
  return tolerate(wanted, rule->options.reaction);
}

void scope_admits_free(const void* pointer, const void* caller) noexcept {
  allocation_rule* rule = innermost_rule::get();
  if (rule == nullptr || !rule->options.forbid_frees || is_unwinding::get()) return;
  ++rule->violations;
  request freeing{0, 0};
  freeing.being_freed = pointer;
  freeing.caller = caller;
  freeing.refuse(failure_reason::forbidden,
                 "a forbid_allocation scope on this thread forbids frees. Free it afterwards.");
  const bool aborts = rule->options.reaction == on_violation::abort;
  tolerate(freeing, aborts ? on_violation::abort : on_violation::report);
}

}  // namespace hardcap::detail
