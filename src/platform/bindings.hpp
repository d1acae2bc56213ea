// Finds out which `new` each loaded module has been bound to, for global_new/self_check.cpp. Only
// Linux and Windows let us look; elsewhere these functions find nothing.
//
// Each function returns true if it finds a problem, after writing the explanation and any cure into
// `cause`. `record` is any address in the module that has the global heap.
#pragma once

#include <hardcap/base/config.hpp>
#include <hardcap/base/text.hpp>

#if defined(__linux__)
#include "linux/modules.hpp"
#endif

namespace hardcap::detail {

#if defined(__linux__) || defined(_WIN32)
using bypass_cause = text;
// Looks for a module that calls another `new` than the global heap's, or with `covers_malloc`
// another malloc.
bool find_bypass(const void* record, bool covers_malloc, text& cause) noexcept;
#else
// An empty stand-in for `text`, so that the check takes no stack in firmware.
struct bypass_cause {
  static const char* c_str() noexcept { return nullptr; }
};
inline bool find_bypass(const void* /*record*/, bool /*malloc*/, bypass_cause& /*cause*/) noexcept {
  return false;
}
#endif

#if defined(__linux__)
// Checks whether the calling module has its own hidden `new`, as -static-libstdc++ can give it.
HARDCAP_DETAIL_HIDDEN bool has_private_new(const void* record, text& cause) noexcept;
#else
inline bool has_private_new(const void* /*record*/, bypass_cause& /*cause*/) noexcept {
  return false;
}
inline bool is_under_valgrind() noexcept { return false; }
#endif

// Looks for a module, other than the system's own, that no link option could bind to the heap.
#if defined(_WIN32)
bool find_unserved_module(text& cause) noexcept;
#else
inline bool find_unserved_module(bypass_cause& /*cause*/) noexcept { return false; }
#endif

}  // namespace hardcap::detail
