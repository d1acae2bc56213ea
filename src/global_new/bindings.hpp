// Reads which `new` the loader has given to each module. Only Linux lets us look.
#pragma once

#include <hardcap/global_new/heap_record.hpp>

#if defined(__linux__)
#include "../core/modules.hpp"
#endif

namespace hardcap::detail {

#if defined(__linux__)

// These two say true after putting the cause and its cure into `cause`.
bool find_bypass(const heap_record& record, text& cause) noexcept;
// About the module that holds the caller.
HARDCAP_DETAIL_HIDDEN bool has_private_new(const heap_record& record, text& cause) noexcept;

#else

inline bool find_bypass(const heap_record& /*record*/, text& /*cause*/) noexcept { return false; }
inline bool has_private_new(const heap_record& /*record*/, text& /*cause*/) noexcept {
  return false;
}
inline bool is_under_valgrind() noexcept { return false; }

#endif

}  // namespace hardcap::detail
