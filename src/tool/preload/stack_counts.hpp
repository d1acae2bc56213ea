// Counts calls for each distinct pair of a call stack and a thread name.
//
// The counts must outlive the process, so they are counted_stack entries in memory that is shared
// with the command, and more of that is requested as it fills up. Private hash tables lead from a
// stack's hash to its entry. Calls that cannot be stored are counted in the control page's
// `calls_without_stack`.
#pragma once

#include "recorder_mutex.hpp"
#include "tool/common/protocol.hpp"
#include "unwinder.hpp"

namespace hardcap::tool {

// What to add to a stack's entry. `count` is above 1 for a sample that stands for several calls.
struct counted_call {
  counted_stack::kind what;
  thread_name thread;
  std::uint64_t bytes;
  std::uint64_t count = 1;
};

// Forgets all counts, and stores later ones in `room`, which is zeroed, until it is full. This is
// for `size`, and the caller holds the recorder mutex.
void keep_stacks_in(detail::memory_range room) noexcept;
// Counts a call, and adds an entry if its stack is new.
void count_call(const mutex_guard& held, const call_stack& stack,
                const counted_call& call) noexcept;

// The rest is for `check`. These functions acquire the recorder mutex themselves.

// Counts a stray if its stack has an entry already, and otherwise returns false. This is the fast
// path: it needs only the stack's hash, and no scratch stack.
bool count_known_stray(const call_stack& stack, const counted_call& call) noexcept;
// Whether it has already been recorded that unwinding fails at this return address. Needs no
// scratch stack.
bool is_known_unwind_failure(std::uintptr_t address) noexcept;

// Counts a stray, and adds an entry if its stack is new. Needs the stack's addresses, and a scratch
// stack.
void count_stray(const call_stack& stack, const counted_call& call) noexcept;
// Records one frame as a `doubt` or a `broken_stack`. Needs a scratch stack.
void note_frame(counted_stack::kind what, std::uintptr_t address) noexcept;

}  // namespace hardcap::tool
