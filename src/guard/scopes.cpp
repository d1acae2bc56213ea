#include <hardcap/guard/scopes.hpp>

#include <optional>

namespace hardcap::detail {
namespace {

// The reaction that is due, if any. An observer lists what would otherwise be reported or abort.
std::optional<on_violation> judge(heap_event event, std::size_t bytes,
                                  const void* caller) noexcept {
#if defined(__linux__)
  if (const heap_observer observer = find_observer()) {
    const bool throws = observer(event, bytes, caller) && event == heap_event::allocation &&
                        innermost_rule::get()->options.reaction == on_violation::throw_error;
    return throws ? std::optional{on_violation::throw_error} : std::nullopt;
  }
#endif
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

bool scope_admits(request& wanted) noexcept {
  const std::optional<on_violation> reaction =
      judge(heap_event::allocation, wanted.bytes, wanted.caller);
  if (!reaction) return true;
  wanted.refuse(failure_reason::forbidden,
                "a forbid_allocation scope is active on this thread. Allocate before it, or inside "
                "a permit_allocation.");
  return tolerate(wanted, *reaction);
}

void scope_admits_free(const void* pointer, const void* caller) noexcept {
  const std::optional<on_violation> reaction = judge(heap_event::free, 0, caller);
  if (!reaction) return;
  text message;
  message << "hardcap: cannot free " << pointer
          << ": a forbid_allocation scope on this thread forbids frees. Free it afterwards.";
  const incident stray{"stray free", 0, caller};
  call_failure_handler({failure_reason::forbidden, message});
  if (*reaction == on_violation::abort) abort_after_handler(message, stray);
  report_and_go_on(message, stray);
}

}  // namespace hardcap::detail
