// The process state: all mutable state that is shared between resources, such as the failure
// handler and the threads' scopes. Allocation stays correct even if modules do not share this
// state.
//
// Each module has its own copy of hardcap, and so of the state. On Linux the copies find each other
// through ELF notes, which no link option hides, and agree to use one state; src/process/state.cpp
// says how. Modules built from different releases may meet this way. So any change to the layout of
// the state, or of anything that it points to, needs a new state_note_type.
#pragma once

#include <string_view>

#include <hardcap/base/cells.hpp>
#include <hardcap/report/incident.hpp>

#if HARDCAP_DETAIL_THREAD_TABLE
#include <hardcap/process/word_table.hpp>
#endif

namespace hardcap::detail {

class heap_record;
enum class heap_event { scope_entered, allocation, free };
// The function through which the recorder of `hardcap check` is told of the global heap's events.
// It returns whether the event breaks the rule of this thread's scope.
using heap_observer = bool (*)(heap_event event, std::size_t bytes, const void* caller) noexcept;

// The initial state is all zero bytes, so it is usable before any constructor has run.
struct process_state {
  // The program's failure handler and report sink, or null.
  atomic_cell<void (*)(const allocation_failure&)> handler;
  atomic_cell<void (*)(std::string_view)> sink;
  atomic_cell<heap_record*> global_heap;
  // Numbers the general heaps, so that each gets a different key (src/general/heap_key.cpp).
  atomic_cell<std::uint32_t> general_heaps_made;
  // If malloc has been replaced, the malloc and free that system_resource is to call instead of the
  // replacements; otherwise null. Relaxed accesses are enough for these and for `observer`, because
  // they are set before the program has a second thread.
  atomic_cell<void* (*)(std::size_t)> next_malloc;
  atomic_cell<void (*)(void*)> next_free;
  // Set once a heap has been renewed in the child of a program with threads. It only adds a hint to
  // error messages.
  atomic_cell<bool> is_child_of_a_fork;
#if HARDCAP_DETAIL_THREAD_TABLE
  // Every thread's variables: see thread_variable.hpp.
  word_table thread_variables;
#endif
#if defined(__linux__)
  std::atomic<heap_observer> observer;
  // The table of stacks that on_violation::report has seen, or null.
  std::atomic<void*> report_table;
  // Values that modules look up by the hash of a name, such as the base address of a segment.
  word_table named_words;
#endif
};

#if defined(__linux__)

// The type of the ELF note, which serves as the version of the state's layout.
HARDCAP_DETAIL_HIDDEN inline constexpr std::uint32_t state_note_type = 3;

// The state that this module uses. It is set when the module is loaded, or by an earlier first use.
HARDCAP_DETAIL_HIDDEN extern std::atomic<process_state*> joined_state;
// Returns joined_state, and first finds the state if that is still null. Other modules call this
// function through the ELF note, which refers to it by its assembler name. `depth` counts the
// modules that have passed the call on.
HARDCAP_DETAIL_HIDDEN process_state& join_process(int depth = 0) noexcept
    __asm__("hardcap_find_state");

// Returns the process state. Relaxed: every thread finds the same address, and the state needs no
// construction.
HARDCAP_DETAIL_HIDDEN inline process_state& this_process() noexcept {
  if (!HARDCAP_DETAIL_FOR_SPEED) return join_process();
  process_state* state = joined_state.load(std::memory_order_relaxed);
  return HARDCAP_DETAIL_LIKELY(state != nullptr) ? *state : join_process();
}

// this_process() without the check for null. This module must have called this_process() before.
HARDCAP_DETAIL_HIDDEN inline process_state& joined_process() noexcept {
  return *joined_state.load(std::memory_order_relaxed);
}

inline heap_observer find_observer() noexcept {
  return this_process().observer.load(std::memory_order_relaxed);
}

// Called from a module's last destructor. Arranges for `handler` to run after the destructors of
// all modules, and returns true. In a plug-in it does nothing and returns false, since the plug-in
// may be about to be unloaded.
HARDCAP_DETAIL_HIDDEN bool run_at_the_very_end(void (*handler)(void*)) noexcept;

#else

inline process_state only_process_state{};
inline process_state& this_process() noexcept { return only_process_state; }
inline process_state& joined_process() noexcept { return only_process_state; }
inline heap_observer find_observer() noexcept { return nullptr; }
inline bool run_at_the_very_end(void (* /*handler*/)(void*)) noexcept { return false; }

#endif

}  // namespace hardcap::detail
