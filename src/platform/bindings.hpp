// Reads which `new` the loader has given to each module. Only Linux and Windows let us look.
#pragma once

#include <hardcap/global_new/heap_record.hpp>

#if defined(__linux__)
#include "linux/modules.hpp"
#endif

namespace hardcap::detail {

// These three say true after putting the cause, and any cure, into `cause`.
#if defined(__linux__) || defined(_WIN32)
bool find_bypass(const heap_record& record, text& cause) noexcept;
#else
inline bool find_bypass(const heap_record& /*record*/, text& /*cause*/) noexcept { return false; }
#endif

#if defined(__linux__)
// About the module that holds the caller.
HARDCAP_DETAIL_HIDDEN bool has_private_new(const heap_record& record, text& cause) noexcept;
#else
inline bool has_private_new(const heap_record& /*record*/, text& /*cause*/) noexcept {
  return false;
}
inline bool is_under_valgrind() noexcept { return false; }
#endif

// A module, other than the system's own, that no link option could bring to the heap.
#if defined(_WIN32)
bool find_unserved_module(text& cause) noexcept;
#else
inline bool find_unserved_module(text& /*cause*/) noexcept { return false; }
#endif

}  // namespace hardcap::detail
