// Tells the standard allocation functions from *allocator extensions*: the further functions of
// jemalloc, mimalloc and tcmalloc, such as mallocx. The recorder does not interpose on extensions,
// so it would miss their allocations. Under `hardcap run` they could also be given blocks of the
// capped heap, which they do not know.
#pragma once

#include <algorithm>
#include <initializer_list>

#include "base/strings.hpp"

namespace hardcap::tool {

// Whether `name` is one of the C functions that return or take a block and that the recorder
// interposes on.
inline bool is_replaced_by_recorder(std::string_view name) noexcept {
  const std::initializer_list<std::string_view> replaced{
      "malloc",         "calloc",        "realloc",           "reallocarray",
      "free",           "valloc",        "pvalloc",           "memalign",
      "posix_memalign", "aligned_alloc", "malloc_usable_size"};
  return std::find(replaced.begin(), replaced.end(), name) != replaced.end();
}

// Guesses from its name whether a function of an allocator library is an extension that returns or
// takes blocks. Functions that only query or tune the allocator do not count.
inline bool is_allocator_extension(std::string_view name) noexcept {
  // Most symbols are mangled C++ names, so those are ruled out first.
  return !detail::starts_with(name, "_Z") && !detail::starts_with(name, "__") &&
         detail::has_any(name, {"alloc", "free", "align", "_new", "_delete", "dup", "_expand",
                                "realpath", "usable_size"}) &&
         !detail::has_any(name, {"nallocx", "good_size", "_stats", "_trim", "_info", "_conf",
                                 "_message", "_mode", "Malloc"}) &&
         !is_replaced_by_recorder(name);
}

}  // namespace hardcap::tool
