// The parts of the platform interface that are the same everywhere.
#include <unistd.h>

#include <cerrno>

#include <hardcap/platform/system.hpp>

#include "valgrind.hpp"

namespace hardcap::detail {

// Reading a page would only map the shared zero page, so each page is written, with the value that
// it already holds. The write is a compare-exchange, so it cannot undo another thread's store. It
// is relaxed, as it publishes nothing. Sanitizers are turned off because this touches free blocks
// and other threads' blocks on purpose.
__attribute__((no_sanitize("address", "thread"))) void prefault(
    [[maybe_unused]] void* start, [[maybe_unused]] std::size_t bytes) noexcept {
#if HARDCAP_DETAIL_THREADS
  [[maybe_unused]] const unwatched_by_valgrind unwatched;
  for (std::size_t offset = 0; offset < bytes;) {
    auto* byte = static_cast<volatile unsigned char*>(start) + offset;
    unsigned char seen = 0;
    while (!__atomic_compare_exchange_n(byte, &seen, seen, false, __ATOMIC_RELAXED,
                                        __ATOMIC_RELAXED)) {
    }
    offset += 1 + padding_for(reinterpret_cast<std::uintptr_t>(byte) + 1, page_alignment);
  }
#endif
}

void write_to_standard_error(const char* characters, std::size_t count) noexcept {
  for (const char* const end = characters + count; characters != end;) {
    const auto written =
        ::write(STDERR_FILENO, characters, static_cast<unsigned>(end - characters));
    if (written > 0) {
      characters += written;
    } else if (written == 0 || errno != EINTR) {
      break;
    }
  }
}

}  // namespace hardcap::detail
