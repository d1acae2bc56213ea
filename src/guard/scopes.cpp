// Applies the innermost forbid_allocation or permit_allocation to a call of the global heap.
#include <hardcap/guard/scopes.hpp>

#include <optional>

namespace hardcap::detail {
namespace {

// The reaction that this call deserves, or none if it is allowed. Under `hardcap check` the
// recorder observes the call and lists the violation itself, so nothing is reported here and
// nothing aborts. Only throw_error remains, since the program's logic may depend on it.
std::optional<on_violation> due_reaction(heap_event event, std::size_t bytes,
                                         const void* caller) noexcept {
  if (const heap_observer observer = find_observer()) {
    const bool throws = observer(event, bytes, caller) && event == heap_event::allocation &&
                        innermost_rule::get()->options.reaction == on_violation::throw_error;
    return throws ? std::optional{on_violation::throw_error} : std::nullopt;
  }
  if (!breaks_rule(event, bytes, caller)) return std::nullopt;
  return innermost_rule::get()->options.reaction;
}

}  // namespace

bool breaks_rule(heap_event event, std::size_t bytes, const void* caller) noexcept {
  allocation_rule* rule = innermost_rule::get();
  if (rule == nullptr) return false;
  const bool is_allowed = event == heap_event::free
                              ? !rule->options.forbid_frees
                              : ++rule->allocations <= rule->options.allow_first;
  if (is_allowed || rule->what == allocation_rule::kind::permit) return false;
  ++rule->violations;
  if (rule->listener != nullptr) rule->listener(*rule, bytes, caller);
  return rule->listener == nullptr;
}

bool judge_allocation(request& wanted) noexcept {
  const std::optional<on_violation> reaction =
      due_reaction(heap_event::allocation, wanted.bytes, wanted.caller);
  if (!reaction) return true;
  wanted.refuse(failure_reason::forbidden,
                wording("E11",
                        "a forbid_allocation scope is active on this thread. Allocate before it, "
                        "or inside a permit_allocation."));
  // This is an ordinary refusal, on which the outermost layer acts.
  if (*reaction == on_violation::throw_error) return false;
  incident stray = incident_of(wanted);
  react(failure_reason::forbidden, stray, wanted.alignment, *reaction == on_violation::abort);
  return true;
}

void judge_free(const void* pointer, const void* caller) noexcept {
  const std::optional<on_violation> reaction = due_reaction(heap_event::free, 0, caller);
  if (!reaction) return;
  incident stray{wording("E57 @",
                         "cannot free @: a forbid_allocation scope on this thread forbids frees. "
                         "Free it afterwards."),
                 caller,
                 {address_of(pointer)},
                 incident::kind::stray_free};
  react(failure_reason::forbidden, stray, 0, *reaction == on_violation::abort);
}

}  // namespace hardcap::detail
