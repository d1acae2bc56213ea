// Finds the strays for `hardcap check`. All these functions are thread-safe and preserve errno.
//
// Every allocation of the program comes here, so the tests go from cheap to costly: first whether
// any rule applies at this time, then whether one applies to this thread, and only then is the
// stack unwound, to look for a function of --in and to record a stray.
#pragma once

#include <hardcap/guard/scopes.hpp>

#include "request_client.hpp"

namespace hardcap::tool {

// Checks a call against the command's rules and the thread's innermost scope, and records it if it
// is a stray. Returns true if it breaks the scope's rule, as detail::breaks_rule() decides.
bool check_against_rules(detail::heap_event event, std::size_t bytes, const void* caller) noexcept;

// Counts an allocation, and returns what check_against_rules() would. This is the fast path, which
// takes only a few instructions while no rule applies.
inline bool check_call(control_page& run, detail::heap_event event, std::size_t bytes,
                       const void* caller) noexcept {
  const bool is_free = event == detail::heap_event::free;
  if (!is_free) {
    auto& count =
        run.counter_shards[detail::hash_of_identity(detail::thread_identity())].allocations;
    count.store(count.load(std::memory_order_relaxed) + 1, std::memory_order_relaxed);
  }
  const bool rule_may_apply =
      (!is_free || run.watches_frees) &&
      run.current_phase.load(std::memory_order_relaxed) != control_page::phase::no_rule_applies;
  return (rule_may_apply || detail::may_be_in_a_scope()) &&
         check_against_rules(event, bytes, caller);
}

// Call this when a thread's name or scheduling policy has changed.
void note_thread_change() noexcept;

}  // namespace hardcap::tool
