#include <hardcap/guard/scopes.hpp>

namespace hardcap::detail {

bool scope_admits(request& wanted) noexcept {
  allocation_rule* rule = this_thread().innermost_rule;
  if (rule == nullptr || rule->what == allocation_rule::kind::probe) return true;
  if (++rule->allocations <= rule->options.allow_first) return true;
  if (rule->what == allocation_rule::kind::permit) return true;
  ++rule->violations;
  wanted.refuse(failure_reason::forbidden,
                "a forbid_allocation scope is active on this thread. Allocate before it, or inside "
                "a permit_allocation.");
  return tolerate(wanted, rule->options.reaction);
}

void scope_admits_free(const void* pointer) noexcept {
  allocation_rule* rule = this_thread().innermost_rule;
  if (rule == nullptr || !rule->options.forbid_frees) return;
  ++rule->violations;
  request freeing{0, 0};
  freeing.being_freed = pointer;
  freeing.refuse(failure_reason::forbidden,
                 "a forbid_allocation scope on this thread forbids frees. Free it afterwards.");
  const bool aborts = rule->options.reaction == on_violation::abort;
  tolerate(freeing, aborts ? on_violation::abort : on_violation::report);
}

bool is_global_new_ours() noexcept {
  // Through a volatile pointer, so that the call is the one that the linker and loader chose.
  void* (*const volatile global_new)(std::size_t) = &::operator new;
  allocation_rule probe{allocation_rule::kind::probe};
  const scoped_value<allocation_rule*> probing{this_thread().innermost_rule, &probe};
  void* block = global_new(1);
  if (probe.allocations != 0) return true;
  ::operator delete(block);
  return false;
}

}  // namespace hardcap::detail
