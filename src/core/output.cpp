// Reports go straight to the file descriptor: stdio takes locks and may allocate.
#include <unistd.h>

#include <cerrno>
#include <cstdlib>

#include <hardcap/core/text.hpp>

#if defined(__GLIBC__) || defined(__APPLE__)
#include <execinfo.h>
#include <unwind.h>
#define HARDCAP_DETAIL_BACKTRACE
#endif

namespace hardcap::detail {

void print_line(const text& line) noexcept {
  const int saved_errno = errno;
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

void print_backtrace() noexcept {
#if defined(HARDCAP_DETAIL_BACKTRACE)
  struct trace {
    std::array<void*, 32> frames;
    std::size_t depth;
  } stack{};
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
  const int saved_errno = errno;
  print_line(text{} << "hardcap: backtrace:");
  ::backtrace_symbols_fd(stack.frames.data(), static_cast<int>(stack.depth), STDERR_FILENO);
  errno = saved_errno;
#endif
}

void abort_with(const text& line) noexcept {
  print_line(line);
  print_backtrace();
  std::abort();
}

void abort_with(const char* line) noexcept { abort_with(text{} << line); }

}  // namespace hardcap::detail
