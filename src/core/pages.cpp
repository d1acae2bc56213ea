#include <hardcap/core/pages.hpp>

#include <cerrno>

#include <hardcap/core/bits.hpp>
#include <hardcap/core/config.hpp>

#if HARDCAP_DETAIL_POSIX
#include <sys/mman.h>
#endif
#if defined(HARDCAP_VALGRIND)
#include <valgrind/valgrind.h>
#endif

namespace hardcap::detail {

// A read would only map the shared zero page, so each page gets a write of what it holds. The
// exchange is atomic and cannot undo another thread's store; relaxed, as it publishes nothing.
// Sanitizers are kept out because it touches free blocks and other threads' blocks on purpose.
__attribute__((no_sanitize("address", "thread"))) void prefault(
    [[maybe_unused]] void* start, [[maybe_unused]] std::size_t bytes) noexcept {
#if HARDCAP_DETAIL_THREADS
#if defined(HARDCAP_VALGRIND)
  VALGRIND_DISABLE_ERROR_REPORTING;
#endif
  for (std::size_t offset = 0; offset < bytes;) {
    auto* byte = static_cast<volatile unsigned char*>(start) + offset;
    unsigned char seen = 0;
    while (!__atomic_compare_exchange_n(byte, &seen, seen, false, __ATOMIC_RELAXED,
                                        __ATOMIC_RELAXED)) {
    }
    offset += 1 + padding_for(reinterpret_cast<std::uintptr_t>(byte) + 1, page_alignment);
  }
#if defined(HARDCAP_VALGRIND)
  VALGRIND_ENABLE_ERROR_REPORTING;
#endif
#endif
}

int lock_pages([[maybe_unused]] const void* start, [[maybe_unused]] std::size_t bytes) noexcept {
#if HARDCAP_DETAIL_POSIX
  return ::mlock(start, bytes) == 0 ? 0 : errno;
#else
  return ENOSYS;
#endif
}

}  // namespace hardcap::detail
