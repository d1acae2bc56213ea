// Reports go straight to the file descriptor: stdio takes locks and may allocate.
#include <unistd.h>

#include <cerrno>
#include <csignal>
#include <cstdlib>

#include <hardcap/core/interruptions.hpp>
#include <hardcap/core/mutex.hpp>
#include <hardcap/core/text.hpp>
#include <hardcap/core/thread_variable.hpp>

#if defined(__GLIBC__) || defined(__APPLE__)
#include <execinfo.h>
#include <unwind.h>
#define HARDCAP_DETAIL_BACKTRACE
// NOLINTNEXTLINE(bugprone-reserved-identifier): the unwinder's name.
extern "C" const void* _Unwind_Find_FDE(const void* address, void* bases);
#endif

namespace hardcap::detail {

void print_line(const text& line) noexcept {
  const int saved_errno = errno;
  [[maybe_unused]] const cancellation_deferred uninterrupted;
  // One write, so that lines from several threads do not mix.
  text whole = line;
  std::string_view rest = (whole << "\n").view();
  while (!rest.empty()) {
    const auto written = ::write(STDERR_FILENO, rest.data(), static_cast<unsigned>(rest.size()));
    if (written > 0) {
      rest.remove_prefix(static_cast<std::size_t>(written));
    } else if (written == 0 || errno != EINTR) {
      break;
    }
  }
  errno = saved_errno;
}

namespace {

#if defined(HARDCAP_DETAIL_BACKTRACE)
// libgcc allocates under its mutex when it first searches frames that were registered with it, as
// in a static program or for generated code. Unwinding from such a call would wait for ever. That
// code is one object file of under 12 KiB, which ends with this function.
bool is_in_unwinder(const void* caller) noexcept {
  constexpr std::uintptr_t before = 12 * 1024;
  constexpr std::uintptr_t after = 2 * 1024;
  const auto landmark = reinterpret_cast<std::uintptr_t>(&_Unwind_Find_FDE);
  return address_of(caller) - (landmark - before) < before + after;
}

void print_backtrace(const void* caller) noexcept {
  if (is_in_unwinder(caller) || is_unwinding::get()) {
    return print_line(text{} << "hardcap: the unwinder made this call, so there is no backtrace.");
  }
  struct trace {
    std::array<void*, 32> frames;
    std::size_t depth;
  } stack{};
  {
    // The global heap refuses this thread meanwhile, so no handler may run on it.
    const signals_deferred uninterrupted;
    const is_unwinding::scope unwinding{true};
    // Not backtrace(), which loads a library and allocates on its first call.
    _Unwind_Backtrace(
        [](_Unwind_Context* context, void* argument) {
          auto& taken = *static_cast<trace*>(argument);
          const auto address = _Unwind_GetIP(context);
          if (address == 0 || taken.depth == taken.frames.size()) return _URC_END_OF_STACK;
          // NOLINTNEXTLINE(performance-no-int-to-ptr)
          taken.frames[taken.depth++] = reinterpret_cast<void*>(address);
          return _URC_NO_REASON;
        },
        &stack);
  }
  print_line(text{} << "hardcap: backtrace:");
  ::backtrace_symbols_fd(stack.frames.data(), static_cast<int>(stack.depth), STDERR_FILENO);
}
#else
void print_backtrace(const void* /*caller*/) noexcept {}
#endif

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

void report(const text& line, const void* caller) noexcept {
  const int saved_errno = errno;
  [[maybe_unused]] const cancellation_deferred uninterrupted;
  print_line(line);
  print_backtrace(caller);
  errno = saved_errno;
}

void abort_with(const text& line, const void* caller) noexcept {
  [[maybe_unused]] const cancellation_deferred uninterrupted;
  released_on_abort::release_all();
  report(line, caller);
  stop_endless_aborts();
  std::abort();
}

void abort_with(const char* line) noexcept { abort_with(text{} << line); }

}  // namespace hardcap::detail
