// Sends reports to the sink or to standard error, adds the backtrace, and aborts.
#include "report.hpp"

#include <hardcap/base/text.hpp>
#include <hardcap/core/reports.hpp>
#include <hardcap/heap/released_on_abort.hpp>
#include <hardcap/platform/system.hpp>

namespace hardcap::detail {
namespace {

// While the sink runs on this thread, the message that it was given.
using message_in_sink = thread_variable<const std::string_view*, variable_number::inside_sink>;

[[gnu::noinline]] void call_sink(report_sink sink, const char* lines, std::size_t size) noexcept {
  const std::string_view message{lines, size};
  const message_in_sink::scope inside{&message};
  sink(message);
}

}  // namespace

// If the sink itself causes a report, that one goes to standard error, so that it cannot recurse.
void deliver(const char* lines, std::size_t size) noexcept {
  const errno_keeper kept;
  [[maybe_unused]] const cancellation_deferred uninterrupted;
  const report_sink sink = this_process().sink.load(std::memory_order_acquire);
  if (sink == nullptr || message_in_sink::get() != nullptr) {
    write_to_standard_error(lines, size);
  } else {
    call_sink(sink, lines, size);
  }
}

void print_line(const text& line) noexcept {
  text whole = line;
  deliver(whole.end_line().view());
}

void report(const incident& subject, backtrace_mode mode) noexcept {
  const bool goes_on = mode == backtrace_mode::once_per_stack;
#if HARDCAP_DETAIL_LOCATED
  if (goes_on) return print_once_for_each_stack(subject);
  print_message(subject);
  if (mode == backtrace_mode::immediate) print_backtrace(subject);
#else
  print_message(subject, goes_on && !HARDCAP_DETAIL_TERSE ? " (Reported only.)" : "");
#endif
}

void abort_with(incident& subject) noexcept {
  static constexpr incident in_turn{wording("E80", "the handler or the sink then failed in turn:"),
                                    nullptr};
  [[maybe_unused]] const cancellation_deferred uninterrupted;
  if (subject.caller == nullptr) subject.caller = HARDCAP_DETAIL_CALLER;
  released_on_abort::release_all();
  // If this abort comes from inside the failure handler or the sink, the original problem is
  // printed first. It would otherwise be lost.
  const incident* handled = incident_being_handled::get();
  const std::string_view* undelivered = message_in_sink::get();
  if (handled != nullptr) print_message(*handled);
  if (undelivered != nullptr) write_to_standard_error(undelivered->data(), undelivered->size());
  if (handled != nullptr || undelivered != nullptr) print_message(in_turn);
  report(subject, backtrace_mode::immediate);
  abort_program();
}

void abort_with(const char* pattern, const void* caller, std::size_t first,
                std::size_t second) noexcept {
  incident subject{pattern, caller != nullptr ? caller : HARDCAP_DETAIL_CALLER, {first, second}};
  abort_with(subject);
}

}  // namespace hardcap::detail
