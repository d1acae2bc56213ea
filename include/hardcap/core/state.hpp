// The mutable state that is not inside a resource. No resource needs it to be right.
//
// Each module carries its own copy of hardcap. On Linux the copies find each other through ELF
// notes, which no link option hides, and agree on one state: src/core/state.cpp says how. A change
// to the layout needs a new note type there.
#pragma once

#include <hardcap/core/cells.hpp>
#include <hardcap/core/config.hpp>
#include <hardcap/core/failure.hpp>
#include <hardcap/core/reports.hpp>

#if defined(__linux__)
#include <hardcap/core/word_table.hpp>
#endif

namespace hardcap::detail {

enum class heap_event { scope_entered, allocation, free };
// `hardcap check` sets one. True if the event breaks the rule of this thread's scope.
using heap_observer = bool (*)(heap_event event, std::size_t bytes, const void* caller) noexcept;

// All-zero bytes are its first state, so it is usable before any constructor has run.
struct process_state {
  atomic_cell<failure_handler> handler;
  atomic_cell<report_sink> sink;
  // The global heap's record.
  atomic_cell<void*> global_heap;
  // Set when malloc itself is replaced, to the functions that it displaced.
  void* (*next_malloc)(std::size_t);
  void (*next_free)(void*);
#if defined(__linux__)
  heap_observer observer;
  // The stacks that `report` mode has seen.
  std::atomic<void*> report_table;
  word_table thread_variables;
  word_table named_words;
#endif
};

#if defined(__linux__)

// This module's view of the state. It is set when the module is loaded.
HARDCAP_DETAIL_HIDDEN extern std::atomic<process_state*> joined_state;
HARDCAP_DETAIL_HIDDEN process_state& join_process() noexcept;

// Relaxed: every thread finds the same address, and the state needs no construction.
HARDCAP_DETAIL_HIDDEN inline process_state& this_process() noexcept {
  process_state* state = joined_state.load(std::memory_order_relaxed);
  return HARDCAP_DETAIL_LIKELY(state != nullptr) ? *state : join_process();
}

#else

inline process_state only_process_state{};
inline process_state& this_process() noexcept { return only_process_state; }

#endif

}  // namespace hardcap::detail
