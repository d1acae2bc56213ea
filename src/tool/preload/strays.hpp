// Records for `hardcap check`. All of it is thread-safe and keeps errno.
#pragma once

#include <hardcap/guard/scopes.hpp>

#include "link.hpp"

namespace hardcap::tool {

// Holds a call against the rules and this thread's scope. True if it breaks the scope's rule.
bool examine(detail::heap_event event, std::size_t bytes, const void* caller) noexcept;

// The few instructions that a call costs while no rule applies.
inline bool check_call(control_page& run, detail::heap_event event, std::size_t bytes,
                       const void* caller) noexcept {
  const bool is_free = event == detail::heap_event::free;
  if (!is_free) {
    auto& count = run.tallies[detail::hash_of_identity(detail::thread_identity())].allocations;
    count.store(count.load(std::memory_order_relaxed) + 1, std::memory_order_relaxed);
  }
  const bool may_be_ruled =
      (!is_free || run.watches_frees) &&
      run.now.load(std::memory_order_relaxed) != control_page::phase::no_rule_applies;
  return (may_be_ruled || detail::may_be_in_a_scope()) && examine(event, bytes, caller);
}

// Call this when a thread's name or scheduling policy has changed.
void note_thread_change() noexcept;

}  // namespace hardcap::tool
