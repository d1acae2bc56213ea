#include <hardcap/heap/request.hpp>

#include <hardcap/process/state.hpp>

namespace hardcap::detail {
namespace {

// The message is only put together if someone reads it. Relaxed: the handler is loaded again.
void tell_handler(const request& refused) noexcept {
  if (this_process().handler.load(std::memory_order_relaxed) == nullptr) return;
  call_failure_handler(failure_of(refused));
}

incident incident_of(const request& refused) noexcept {
  return {refused.answer.is_violation() ? "stray allocation" : "failed allocation", refused.bytes,
          refused.caller};
}

}  // namespace

text describe(const request& refused) noexcept {
  const verdict& answer = refused.answer;
  text message;
  message << "hardcap: cannot allocate " << refused.bytes
          << (refused.bytes == 1 ? " byte" : " bytes");
  if (answer.source != nullptr) message << " from \"" << answer.source << "\"";
  message << ": ";
  std::size_t next_figure = 0;
  for (const char& character : std::string_view{answer.cause}) {
    if (character == '%' && next_figure < answer.figures.size()) {
      message << answer.figures[next_figure++];
    } else {
      message << std::string_view{&character, 1};
    }
  }
  return message;
}

allocation_failure failure_of(const request& refused) noexcept {
  return {refused.answer.reason, describe(refused), refused.bytes, refused.alignment};
}

void abort_with(const request& refused) noexcept {
  abort_after_handler(describe(refused), incident_of(refused));
}

void announce(const request& wanted, bool is_refused) noexcept {
  if (wanted.answer.is_tolerated) {
    request violation = wanted;
    violation.refuse_as_locked();
    tolerate(violation, on_violation::report);
  }
  if (!is_refused) return;
  tell_handler(wanted);
  if (wanted.answer.is_fatal) abort_with(wanted);
}

bool tolerate(const request& refused, on_violation reaction) noexcept {
  // An ordinary refusal, which the outermost layer announces.
  if (reaction == on_violation::throw_error) return false;
  tell_handler(refused);
  if (reaction == on_violation::abort) abort_with(refused);
  report_and_go_on(describe(refused), incident_of(refused));
  return true;
}

}  // namespace hardcap::detail
