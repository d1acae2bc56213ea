#include <hardcap/core/pages.hpp>

#include <cerrno>

#include <hardcap/base/bits.hpp>
#include <hardcap/base/config.hpp>

#if HARDCAP_DETAIL_POSIX
#include <sys/mman.h>
#endif

#include "../platform/valgrind.hpp"

namespace hardcap::detail {

// A read would only map the shared zero page, so each page gets a write of what it holds. The
// exchange is atomic and cannot undo another thread's store; relaxed, as it publishes nothing.
// Sanitizers are kept out because it touches free blocks and other threads' blocks on purpose.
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

#if HARDCAP_DETAIL_POSIX
int lock_pages(const void* start, std::size_t bytes) noexcept {
  return ::mlock(start, bytes) == 0 ? 0 : errno;
}

void* map_zeroed(std::size_t bytes) noexcept {
  const int saved_errno = errno;
  void* start = mmap(nullptr, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  errno = saved_errno;
  return start != MAP_FAILED ? start : nullptr;
}

void unmap(void* start, std::size_t bytes) noexcept { munmap(start, bytes); }
#elif !HARDCAP_DETAIL_THREADS
int lock_pages(const void* /*start*/, std::size_t /*bytes*/) noexcept { return ENOSYS; }
#endif

}  // namespace hardcap::detail
