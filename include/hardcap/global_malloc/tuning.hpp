// The C library's functions for tuning and inspecting malloc. In a static program, a call to any
// that is not replaced would bring in its own malloc as well, and the link would fail.
#pragma once

#include <malloc.h>

#include <cstdio>

#include <hardcap/global_new/operators.hpp>

namespace hardcap::detail {

// `Info` is mallinfo2, or mallinfo, whose fields stop at INT_MAX. A heap without a cap has only
// what is in use.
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

void print_heap_statistics(const resource& heap) noexcept;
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

// The heap never gives memory back, and has nothing to tune. So mallopt accepts any setting, since
// real-time programs make theirs to get just that, and give up if it fails.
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
