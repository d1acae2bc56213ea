// Writes strays into the tool's memory: one site for each distinct stack and name of a thread.
// All of it takes the process lock. What cannot be written is counted in the control page.
#pragma once

#include "tool/common/protocol.hpp"
#include "unwinder.hpp"

namespace hardcap::tool {

struct stray_call {
  stray_site::kind what;
  thread_name thread;
  std::size_t bytes;
};

// These two need only a stack's hash, and little room on the stack. False if it is new.
bool count_at_known_site(const call_stack& stack, const stray_call& call) noexcept;
bool is_known_break(std::uintptr_t address) noexcept;

// These two need a side stack, and the first needs the stack's addresses.
void count_at_site(const call_stack& stack, const stray_call& call) noexcept;
void note_frame(stray_site::kind what, std::uintptr_t address) noexcept;

}  // namespace hardcap::tool
