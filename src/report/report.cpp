// Reports go straight to the file descriptor: stdio takes locks and may allocate.
#include <unistd.h>

#include <cerrno>
#include <cstdlib>

#include <hardcap/base/text.hpp>
#include <hardcap/core/interruptions.hpp>
#include <hardcap/heap/mutex.hpp>
#include <hardcap/process/thread_variable.hpp>

#include "../core/report/backtraces.hpp"

#if HARDCAP_DETAIL_POSIX
#include <csignal>
#endif

namespace hardcap {

// Release, with the acquire in deliver(): a sink sees the data set up for it.
report_sink set_report_sink(report_sink sink) noexcept {
  return detail::exchange_in(detail::this_process().sink, sink);
}

void discard_reports(std::string_view /*message*/) noexcept {}

namespace detail {
namespace {

using is_inside_sink = thread_variable<bool, variable_number::inside_sink>;

// A handler of SIGABRT that allocates from a locked heap would abort again, ever deeper in the
// stack. A test framework that jumps out of its handler does not go on descending.
void stop_endless_aborts() noexcept {
#if HARDCAP_DETAIL_POSIX
  // Relaxed: they publish no other data, and a wrong count only lets a handler run once more.
  static std::atomic<std::uintptr_t> last_frame{0};
  static std::atomic<unsigned> descents{0};
  const std::uintptr_t frame = address_of(__builtin_frame_address(0));
  if (frame >= last_frame.exchange(frame, std::memory_order_relaxed)) {
    descents.store(0, std::memory_order_relaxed);
  } else if (descents.fetch_add(1, std::memory_order_relaxed) >= 2) {
    std::signal(SIGABRT, SIG_DFL);
  }
#endif
}

}  // namespace

// One write if it can, so that messages from several threads do not mix.
void write_to_standard_error(std::string_view lines) noexcept {
  while (!lines.empty()) {
    const auto written = ::write(STDERR_FILENO, lines.data(), static_cast<unsigned>(lines.size()));
    if (written > 0) {
      lines.remove_prefix(static_cast<std::size_t>(written));
    } else if (written == 0 || errno != EINTR) {
      break;
    }
  }
}

// What a sink itself causes to be reported goes to standard error.
void deliver(std::string_view lines) noexcept {
  const int saved_errno = errno;
  [[maybe_unused]] const cancellation_deferred uninterrupted;
  const report_sink sink = this_process().sink.load(std::memory_order_acquire);
  if (sink == nullptr || is_inside_sink::get()) {
    write_to_standard_error(lines);
  } else {
    const is_inside_sink::scope inside{true};
    sink(lines);
  }
  errno = saved_errno;
}

void print_line(const text& line) noexcept {
  text whole = line;
  deliver(whole.end_line().view());
}

void report(const text& line, const incident& cause) noexcept {
  print_line(line);
  print_backtrace(cause);
}

void abort_with(const text& line, const incident& cause) noexcept {
  [[maybe_unused]] const cancellation_deferred uninterrupted;
  released_on_abort::release_all();
  report(line, cause);
  stop_endless_aborts();
  std::abort();
}

void abort_with(const char* line) noexcept { abort_with(text{} << line); }

}  // namespace detail

#if !defined(__linux__)
void flush_reports() noexcept {}

void detail::report_and_go_on(const text& line, const incident& cause) noexcept {
  report(text{line} << " (Reported only.)", cause);
}
#endif

}  // namespace hardcap
