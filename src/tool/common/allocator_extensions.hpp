// jemalloc, mimalloc and tcmalloc have functions beyond the standard ones, such as mallocx. The
// recorder does not replace those, so it would not see their blocks, and they would not know its.
#pragma once

#include <algorithm>
#include <initializer_list>

#include "base/strings.hpp"

namespace hardcap::tool {

inline bool is_replaced_by_recorder(std::string_view name) noexcept {
  const std::initializer_list<std::string_view> replaced{
      "malloc",         "calloc",        "realloc",           "reallocarray",
      "free",           "valloc",        "pvalloc",           "memalign",
      "posix_memalign", "aligned_alloc", "malloc_usable_size"};
  return std::find(replaced.begin(), replaced.end(), name) != replaced.end();
}

// Whether a function of such a library hands out or takes blocks, and is not replaced.
inline bool is_allocator_extension(std::string_view name) noexcept {
  // Most names are C++'s, and fail at once.
  return !detail::starts_with(name, "_Z") && !detail::starts_with(name, "__") &&
         detail::has_any(name, {"alloc", "free", "align", "_new", "_delete", "dup", "_expand",
                                "realpath", "usable_size"}) &&
         !detail::has_any(name, {"nallocx", "good_size", "_stats", "_trim", "_info", "_conf",
                                 "_message", "_mode", "Malloc"}) &&
         !is_replaced_by_recorder(name);
}

}  // namespace hardcap::tool
