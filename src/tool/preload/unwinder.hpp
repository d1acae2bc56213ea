// Takes stacks cheaply enough to take one for every allocation.
#pragma once

#include <cstddef>
#include <cstdint>

namespace hardcap::tool {

struct call_stack {
  // Return addresses, innermost first, from the one that was asked for. A function that has left by
  // a marked tail call has its place among them. The capacity may be zero.
  std::uintptr_t* addresses = nullptr;
  std::size_t capacity = 0;
  std::size_t depth = 0;

  // These are about all frames, however deep.
  std::uint64_t hash = 0;
  bool is_in_matching_function = false;
  bool has_doubtful_frame = false;
  // The return address at which it broke off for lack of unwind tables, or zero.
  std::uintptr_t broken_at = 0;
};

// Both start at `caller` if that is on the stack. Call them without the process lock.
//
// This one needs little stack, and no lock. False if it meets a frame that it does not know.
bool take_known_stack(call_stack& stack, const void* caller) noexcept;
// This one needs a side stack.
void take_stack(call_stack& stack, const void* caller) noexcept;

// Whether a return address of a stack lies in doubtful code. It says so only once, while its rule
// stays cached, since the tool needs to hear only once. Needs a side stack.
bool take_doubt(std::uintptr_t address) noexcept;

// The caller holds the process lock.
void forget_unwinding_rules() noexcept;

}  // namespace hardcap::tool
