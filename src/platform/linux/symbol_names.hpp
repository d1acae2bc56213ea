// Recognises the symbol names of the functions that the HARDCAP_GLOBAL_* macros replace.
#pragma once

#include <type_traits>

#include "../../base/strings.hpp"

namespace hardcap::detail {

inline constexpr bool size_is_long = std::is_same_v<std::size_t, unsigned long>;
// The mangled name of `operator new(std::size_t)`.
constexpr const char* plain_new_symbol = size_is_long ? "_Znwm" : "_Znwj";

inline bool is_one_of(std::string_view name, std::initializer_list<std::string_view> all) noexcept {
  return std::find(all.begin(), all.end(), name) != all.end();
}

// Returns whether `symbol` is the mangled name of one of the 20 replaceable forms of `new` and
// `delete`. Placement forms do not count.
inline bool is_operator_symbol(const char* symbol) noexcept {
  if (symbol[0] != '_' || symbol[1] != 'Z' || (symbol[2] != 'n' && symbol[2] != 'd')) return false;
  std::string_view rest = symbol + 2;
  const bool is_delete = skip(rest, "dlPv") || skip(rest, "daPv");
  if (!is_delete && !skip(rest, "nw") && !skip(rest, "na")) return false;
  const bool has_size = skip(rest, size_is_long ? "m" : "j");
  skip(rest, "St11align_val_t");
  if (has_size != is_delete) skip(rest, "RKSt9nothrow_t");
  return rest.empty() && (has_size || is_delete);
}

inline bool is_malloc_symbol(const char* symbol) noexcept {
  return symbol[0] != '_' && is_one_of(symbol, {"malloc", "free", "calloc", "realloc", "memalign",
                                                "aligned_alloc", "posix_memalign", "valloc"});
}

}  // namespace hardcap::detail
