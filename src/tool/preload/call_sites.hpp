// Counts calls in the tool's memory: one site for each distinct stack and name of a thread.
// Calls that find no room are counted in the control page.
#pragma once

#include "process_lock.hpp"
#include "tool/common/protocol.hpp"
#include "unwinder.hpp"

namespace hardcap::tool {

struct counted_call {
  call_site::kind what;
  thread_name thread;
  std::uint64_t bytes;
  std::uint64_t count = 1;
};

// These two are for `size`, which holds the lock. The first forgets all sites, and keeps later ones
// in `room`, which is zeroed.
void keep_sites_in(detail::memory_range room) noexcept;
void count_at_site(const process_lock& held, const call_stack& stack,
                   const counted_call& call) noexcept;

// The rest is for `check`. It takes the lock, and asks the tool for more room as it goes.

// These two need only a stack's hash, and little room on the stack. False if it is new.
bool count_at_known_site(const call_stack& stack, const counted_call& call) noexcept;
bool is_known_break(std::uintptr_t address) noexcept;

// These two need a side stack, and the first needs the stack's addresses.
void count_at_site(const call_stack& stack, const counted_call& call) noexcept;
void note_frame(call_site::kind what, std::uintptr_t address) noexcept;

}  // namespace hardcap::tool
