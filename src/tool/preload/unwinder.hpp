// Takes stacks cheaply enough to take one for every allocation.
#pragma once

#include <array>
#include <cstdint>

#include "tool/common/protocol.hpp"

namespace hardcap::tool {

struct call_stack {
  // Return addresses, innermost first, from the one that was asked for.
  std::array<std::uintptr_t, stray_site::most_frames> addresses;
  std::size_t depth = 0;
  // Whether any frame, however deep, is one that --in names.
  bool is_in_matching_function = false;
  // The return address at which it broke off for lack of unwind tables, or zero.
  std::uintptr_t broken_at = 0;
};

// Starts at `caller` if that is on the stack. Call it without the process lock.
void take_stack(call_stack& stack, const void* caller) noexcept;

// The caller holds the process lock.
void forget_unwinding_rules() noexcept;

}  // namespace hardcap::tool
