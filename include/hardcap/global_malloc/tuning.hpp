// Replacements for the C library's functions that tune and inspect malloc. All of them must be
// replaced: in a static program, a call of one that was left out would link the C library's own
// malloc as well, and the link would fail on duplicate symbols.
#pragma once

#include <malloc.h>

#include <cstdio>

#include <hardcap/global_new/operators.hpp>

namespace hardcap::detail {

// Implements mallinfo and mallinfo2; `Info` is the struct to return. A value that is too large for
// its field (mallinfo's are `int`) is clamped. For a heap without a cap, the total is the number of
// bytes in use.
template <class Info>
Info heap_info(const resource& heap) noexcept {
  using field = decltype(Info::arena);
  const auto fitted = [](std::size_t value) {
    return static_cast<field>(std::min<std::size_t>(value, std::numeric_limits<field>::max()));
  };
  const statistics stats = heap.stats();
  const std::size_t total = std::max(stats.capacity_bytes, stats.bytes_in_use);
  Info info{};
  info.arena = fitted(total);
  info.usmblks = fitted(stats.peak_bytes_used);
  info.uordblks = fitted(stats.bytes_in_use);
  info.fordblks = fitted(total - stats.bytes_in_use);
  return info;
}

// Implements malloc_stats.
void print_heap_statistics(const resource& heap) noexcept;
// Implements malloc_info.
int write_heap_xml(const resource& heap, int options, std::FILE* stream) noexcept;

}  // namespace hardcap::detail

#if defined(__GLIBC__) && __GLIBC_MINOR__ >= 33
#define HARDCAP_DETAIL_MALLINFO2(heap)                                  \
  HARDCAP_DETAIL_REPLACEMENT struct mallinfo2 mallinfo2() noexcept {    \
    return ::hardcap::detail::heap_info<struct mallinfo2>(heap::get()); \
  }
#else
#define HARDCAP_DETAIL_MALLINFO2(heap)
#endif

#if defined(__GLIBC__)
#define HARDCAP_DETAIL_MALLOC_INFO(heap)                                                \
  HARDCAP_DETAIL_REPLACEMENT int malloc_info(int options, std::FILE* stream) noexcept { \
    return ::hardcap::detail::write_heap_xml(heap::get(), options, stream);             \
  }
#else
#define HARDCAP_DETAIL_MALLOC_INFO(heap)
#endif

// The heap has nothing to tune and never gives memory back to the system. mallopt still reports
// success for any setting: real-time programs call it to get exactly that behaviour, and give up if
// it fails.
#define HARDCAP_DETAIL_MALLOC_TUNING(heap)                                                     \
  extern "C" {                                                                                 \
  HARDCAP_DETAIL_REPLACEMENT int mallopt(int, int) HARDCAP_DETAIL_NOTHROW { return 1; }        \
  HARDCAP_DETAIL_REPLACEMENT int malloc_trim(std::size_t) HARDCAP_DETAIL_NOTHROW { return 0; } \
  HARDCAP_DETAIL_MALLINFO2(heap)                                                               \
  HARDCAP_DETAIL_REPLACEMENT struct mallinfo mallinfo() HARDCAP_DETAIL_NOTHROW {               \
    return ::hardcap::detail::heap_info<struct mallinfo>(heap::get());                         \
  }                                                                                            \
  HARDCAP_DETAIL_REPLACEMENT void malloc_stats() HARDCAP_DETAIL_NOTHROW {                      \
    ::hardcap::detail::print_heap_statistics(heap::get());                                     \
  }                                                                                            \
  HARDCAP_DETAIL_MALLOC_INFO(heap)                                                             \
  }
