// Reads which `new` the loader has given to each module. Only Linux and Windows let us look.
#pragma once

#include <hardcap/base/config.hpp>
#include <hardcap/base/text.hpp>

#if defined(__linux__)
#include "linux/modules.hpp"
#endif

namespace hardcap::detail {

// These say true after putting the cause, and any cure, into `cause`. `record` is any address in
// the module that has the global heap.
#if defined(__linux__) || defined(_WIN32)
using bypass_cause = text;
bool find_bypass(const void* record, bool covers_malloc, text& cause) noexcept;
#else
// It takes no stack.
struct bypass_cause {
  static const char* c_str() noexcept { return nullptr; }
};
inline bool find_bypass(const void* /*record*/, bool /*malloc*/, bypass_cause& /*cause*/) noexcept {
  return false;
}
#endif

#if defined(__linux__)
// About the module that holds the caller.
HARDCAP_DETAIL_HIDDEN bool has_private_new(const void* record, text& cause) noexcept;
#else
inline bool has_private_new(const void* /*record*/, bypass_cause& /*cause*/) noexcept {
  return false;
}
inline bool is_under_valgrind() noexcept { return false; }
#endif

// A module, other than the system's own, that no link option could bring to the heap.
#if defined(_WIN32)
bool find_unserved_module(text& cause) noexcept;
#else
inline bool find_unserved_module(bypass_cause& /*cause*/) noexcept { return false; }
#endif

}  // namespace hardcap::detail
