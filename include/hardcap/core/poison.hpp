// Tells AddressSanitizer, and Valgrind if HARDCAP_VALGRIND is defined, which memory is free.
// In any other build these functions are empty.
#pragma once

#include <hardcap/core/bits.hpp>
#include <hardcap/core/config.hpp>

#if HARDCAP_DETAIL_ASAN
#include <sanitizer/asan_interface.h>
#elif defined(HARDCAP_VALGRIND)
#include <valgrind/memcheck.h>
#endif

namespace hardcap::detail {

// AddressSanitizer keeps one mark for 8 bytes. Neighbouring blocks may share such a granule and
// belong to different threads, so poisoning rounds inwards and unpoisoning rounds outwards.
inline constexpr std::size_t poison_granule = 8;

inline void poison([[maybe_unused]] const void* start,
                   [[maybe_unused]] std::size_t bytes) noexcept {
#if HARDCAP_DETAIL_ASAN
  const std::size_t skipped = padding_for(address_of(start), poison_granule);
  if (bytes > skipped) {
    __asan_poison_memory_region(static_cast<const char*>(start) + skipped,
                                (bytes - skipped) / poison_granule * poison_granule);
  }
#elif defined(HARDCAP_VALGRIND)
  VALGRIND_MAKE_MEM_NOACCESS(start, bytes);
#endif
}

inline void unpoison([[maybe_unused]] const void* start,
                     [[maybe_unused]] std::size_t bytes) noexcept {
#if HARDCAP_DETAIL_ASAN
  __asan_unpoison_memory_region(start,
                                bytes + padding_for(address_of(start) + bytes, poison_granule));
#elif defined(HARDCAP_VALGRIND)
  VALGRIND_MAKE_MEM_DEFINED(start, bytes);
#endif
}

}  // namespace hardcap::detail
