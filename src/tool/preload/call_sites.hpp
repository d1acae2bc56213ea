// Reads the call instruction before a return address, on x86-64 and AArch64.
#pragma once

#include "known_modules.hpp"

namespace hardcap::tool {

struct call_site {
  // It names its callee, though perhaps by way of the loader's tables.
  bool is_direct;
  // The callee's address if --in names it, and otherwise zero.
  std::uintptr_t matching_callee;
};

// The caller holds the process lock.
call_site call_before(std::uintptr_t return_address, const known_module& module) noexcept;

}  // namespace hardcap::tool
