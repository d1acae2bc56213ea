// What follows a refusal or a violation: the failure handler, and then a report or an abort.
#include <hardcap/heap/request.hpp>

#include <hardcap/platform/system.hpp>
#include <hardcap/process/thread_variable.hpp>

namespace hardcap::detail {

void call_handler(failure_reason reason, const incident& subject, std::size_t alignment) noexcept {
  // Acquire pairs with the release in set_failure_handler(): it sees the data set up for it.
  const failure_handler handler = this_process().handler.load(std::memory_order_acquire);
  if (handler == nullptr || incident_being_handled::get() != nullptr) return;
  const incident_being_handled::scope handling{&subject};
  [[maybe_unused]] const cancellation_deferred uninterrupted;
  handler(allocation_failure{reason, subject, alignment});
}

incident incident_of(const request& refused) noexcept {
  const request_outcome& outcome = refused.outcome;
  return {
      outcome.cause,
      refused.caller,
      {outcome.figures[0], outcome.figures[1]},
      outcome.is_violation() ? incident::kind::stray_allocation : incident::kind::failed_allocation,
      outcome.source,
      refused.bytes};
}

void abort_with(const request& refused) noexcept {
  incident subject = incident_of(refused);
  abort_with(subject);
}

void react(failure_reason reason, incident& subject, std::size_t alignment, bool aborts) noexcept {
  tell_handler(reason, subject, alignment);
  if (aborts) abort_with(subject);
  report(subject, backtrace_mode::once_per_stack);
}

void act_on_outcome(const request& wanted, bool is_refused) noexcept {
  incident subject = incident_of(wanted);
  // A request that on_violation::report let through may then have been refused for lack of memory.
  // That makes two incidents, of which the violation comes first.
  if (wanted.outcome.is_tolerated) {
    const incident::kind what = std::exchange(subject.what, incident::kind::stray_allocation);
    subject.pattern = locked_wording();
    react(failure_reason::locked, subject, wanted.alignment, false);
    subject.pattern = wanted.outcome.cause;
    subject.what = what;
  }
  if (!is_refused) return;
  tell_handler(wanted.outcome.reason, subject, wanted.alignment);
  if (wanted.outcome.is_fatal) abort_with(subject);
}

}  // namespace hardcap::detail
