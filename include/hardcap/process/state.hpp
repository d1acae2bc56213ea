// The mutable state that is not inside a resource. Allocation stays correct even if modules do not
// share it.
//
// Each module carries its own copy of hardcap. On Linux the copies find each other through ELF
// notes, which no link option hides, and agree on one state: src/process/state.cpp says how. A
// change to its layout, or to that of anything it leads to, needs a new state_note_type.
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
// That of `hardcap check`. It says whether the event breaks the rule of this thread's scope.
using heap_observer = bool (*)(heap_event event, std::size_t bytes, const void* caller) noexcept;

// All-zero bytes are its first state, so it is usable before any constructor has run.
struct process_state {
  atomic_cell<void (*)(const allocation_failure&)> handler;
  atomic_cell<void (*)(std::string_view)> sink;
  atomic_cell<heap_record*> global_heap;
  atomic_cell<std::uint32_t> general_heaps_made;
  // What a replacement of malloc has displaced, if there is one. These and the observer are set
  // before the program has a second thread, so they are used relaxed.
  atomic_cell<void* (*)(std::size_t)> displaced_malloc;
  atomic_cell<void (*)(void*)> displaced_free;
  // Set once a heap has been carried into the child of a program with threads. Only messages read
  // it.
  atomic_cell<bool> is_child_of_a_fork;
#if HARDCAP_DETAIL_THREAD_TABLE
  word_table thread_variables;
#endif
#if defined(__linux__)
  std::atomic<heap_observer> observer;
  // The stacks that `report` mode has seen.
  std::atomic<void*> report_table;
  // For values that modules find by the hash of a name.
  word_table named_words;
#endif
};

#if defined(__linux__)

HARDCAP_DETAIL_HIDDEN inline constexpr std::uint32_t state_note_type = 3;

// This module's view of the state. It is set when the module is loaded.
HARDCAP_DETAIL_HIDDEN extern std::atomic<process_state*> joined_state;
// `depth` counts the modules that have passed the question on. The note names it in assembly.
HARDCAP_DETAIL_HIDDEN process_state& join_process(int depth = 0) noexcept
    __asm__("hardcap_find_state");

// Relaxed: every thread finds the same address, and the state needs no construction.
HARDCAP_DETAIL_HIDDEN inline process_state& this_process() noexcept {
  if (!HARDCAP_DETAIL_SHORTCUTS) return join_process();
  process_state* state = joined_state.load(std::memory_order_relaxed);
  return HARDCAP_DETAIL_LIKELY(state != nullptr) ? *state : join_process();
}

// The same without the check, for a caller that comes after a call of this_process().
HARDCAP_DETAIL_HIDDEN inline process_state& joined_process() noexcept {
  return *joined_state.load(std::memory_order_relaxed);
}

inline heap_observer find_observer() noexcept {
  return this_process().observer.load(std::memory_order_relaxed);
}

// For a module's last destructor. Has `handler` run after the destructors of all modules, and says
// true; but not in a plug-in, which may be on its way out.
HARDCAP_DETAIL_HIDDEN bool run_at_the_very_end(void (*handler)(void*)) noexcept;

#else

inline process_state only_process_state{};
inline process_state& this_process() noexcept { return only_process_state; }
inline process_state& joined_process() noexcept { return only_process_state; }
inline heap_observer find_observer() noexcept { return nullptr; }
inline bool run_at_the_very_end(void (* /*handler*/)(void*)) noexcept { return false; }

#endif

}  // namespace hardcap::detail
