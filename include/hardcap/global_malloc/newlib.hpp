// newlib calls these forms itself, as in strdup and stdio. Their first argument only leads to the
// calling task's errno. Elsewhere the macro is empty.
#pragma once

#include <hardcap/global_malloc/functions.hpp>

#if defined(__NEWLIB__) && !defined(__PICOLIBC__)
#define HARDCAP_DETAIL_REENTRANT(result, name, ...) \
  extern "C" HARDCAP_DETAIL_REPLACEMENT result _##name##_r(_reent*, __VA_ARGS__) noexcept
#define HARDCAP_DETAIL_NEWLIB_FORMS                                                              \
  HARDCAP_DETAIL_REENTRANT(void*, malloc, std::size_t bytes) {                                   \
    return HARDCAP_DETAIL_THIS_CALL.plain(bytes);                                                \
  }                                                                                              \
  HARDCAP_DETAIL_REENTRANT(void, free, void* block) { HARDCAP_DETAIL_THIS_CALL.release(block); } \
  HARDCAP_DETAIL_REENTRANT(void*, calloc, std::size_t count, std::size_t size) {                 \
    return HARDCAP_DETAIL_THIS_CALL.zeroed(count, size);                                         \
  }                                                                                              \
  HARDCAP_DETAIL_REENTRANT(void*, realloc, void* block, std::size_t bytes) {                     \
    return HARDCAP_DETAIL_THIS_CALL.resized(block, bytes);                                       \
  }                                                                                              \
  HARDCAP_DETAIL_REENTRANT(void*, memalign, std::size_t to, std::size_t bytes) {                 \
    return HARDCAP_DETAIL_THIS_CALL.leniently_aligned(to, bytes);                                \
  }                                                                                              \
  HARDCAP_DETAIL_REENTRANT(std::size_t, malloc_usable_size, void* block) {                       \
    return HARDCAP_DETAIL_THIS_CALL.usable_size(block);                                          \
  }                                                                                              \
  static_assert(true, "this takes the user's semicolon")
#else
#define HARDCAP_DETAIL_NEWLIB_FORMS static_assert(true, "this takes the user's semicolon")
#endif
