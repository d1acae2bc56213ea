#pragma once

#include <sched.h>

#include "pattern.hpp"
#include "protocol.hpp"

namespace hardcap::tool {

inline bool has_thread_rules(const control_page& control) noexcept {
  return control.watches_realtime || control.thread_pattern_count != 0;
}

// Whether --thread or --realtime applies to a thread. Notes each rule that has met one.
inline bool judge_thread(control_page& control, std::string_view name, int policy) noexcept {
  policy &= ~SCHED_RESET_ON_FORK;
  bool applies = control.watches_realtime &&
                 (policy == SCHED_FIFO || policy == SCHED_RR || policy == SCHED_DEADLINE);
  if (applies) control.has_seen_realtime.store(true, std::memory_order_relaxed);
  for (std::uint32_t index = 0; index < control.thread_pattern_count; ++index) {
    if (!matches(control.thread_patterns[index].data(), name)) continue;
    control.thread_patterns_seen.fetch_or(1U << index, std::memory_order_relaxed);
    applies = true;
  }
  return applies;
}

}  // namespace hardcap::tool
