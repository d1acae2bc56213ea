// Counts calls in the tool's memory, for each distinct stack and name of a thread. It asks the tool
// for more room as it goes. Calls that find none are counted in the control page.
#pragma once

#include "process_lock.hpp"
#include "tool/common/protocol.hpp"
#include "unwinder.hpp"

namespace hardcap::tool {

struct counted_call {
  counted_stack::kind what;
  thread_name thread;
  std::uint64_t bytes;
  std::uint64_t count = 1;
};

// These two are for `size`, which holds the lock. The first forgets all counts, and gives later
// ones zeroed `room` to begin with.
void keep_stacks_in(detail::memory_range room) noexcept;
void count_call(const process_lock& held, const call_stack& stack,
                const counted_call& call) noexcept;

// The rest is for `check`. It takes the lock itself.

// These two need only a stack's hash, and little room on the stack. False if it is new.
bool count_known_stray(const call_stack& stack, const counted_call& call) noexcept;
bool is_known_break(std::uintptr_t address) noexcept;

// These two need a side stack, and the first needs the stack's addresses.
void count_stray(const call_stack& stack, const counted_call& call) noexcept;
void note_frame(counted_stack::kind what, std::uintptr_t address) noexcept;

}  // namespace hardcap::tool
