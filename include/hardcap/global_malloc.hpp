// A hardcap resource as the process-wide heap behind `new` and the malloc family (glibc, newlib and
// picolibc).
#pragma once

#include <hardcap/base/hide_macros.hpp>

#include <hardcap/global_malloc/functions.hpp>
#include <hardcap/global_malloc/tuning.hpp>
#include <hardcap/global_new.hpp>

/// Takes the place of HARDCAP_GLOBAL_NEW, and replaces malloc and its relatives as well.
#define HARDCAP_GLOBAL_MALLOC(name, ...) \
  HARDCAP_GLOBAL_MALLOC_FROM(name, ::hardcap::detail::default_heap<__VA_ARGS__>())

/// Likewise for HARDCAP_GLOBAL_NEW_FROM.
#define HARDCAP_GLOBAL_MALLOC_FROM(name, ...)                                                     \
  static_assert(!HARDCAP_DETAIL_ASAN && !HARDCAP_DETAIL_TSAN,                                     \
                "hardcap: a sanitizer calls malloc before instrumented code may run, so malloc "  \
                "cannot be replaced under one. Use HARDCAP_GLOBAL_NEW in this build.");           \
  HARDCAP_DETAIL_GLOBAL_HEAP(name, ::hardcap::detail::find_next_malloc, __VA_ARGS__);             \
  static_assert(::hardcap::detail::knows_sizes<hardcap_detail_type>,                              \
                "hardcap: realloc needs the size of a block, which a linear arena does not "      \
                "keep. Use a block or buddy resource, or HARDCAP_GLOBAL_NEW.");                   \
  static_assert(                                                                                  \
      HARDCAP_DETAIL_THREADS || !std::is_same_v<hardcap_detail_type, ::hardcap::system_resource>, \
      "hardcap: in firmware no other malloc is left for system_resource. Use another resource."); \
  HARDCAP_DETAIL_MALLOC_TUNING(hardcap_detail_heap)                                               \
  HARDCAP_DETAIL_MALLOC_FAMILY(::hardcap::detail::c_library<hardcap_detail_heap>);                \
  HARDCAP_DETAIL_NEWLIB_FORMS

#include <hardcap/base/restore_macros.hpp>
