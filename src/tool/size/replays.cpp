#include "replays.hpp"

namespace hardcap::tool {

bool replays::follow(call_log& log) {
  const std::uint64_t written = log.written.load(std::memory_order_acquire);
  if (written == 0) return false;
  if (running_.count(&log) == 0) running_.try_emplace(&log, log.process, extents_of(log.parent));
  running& own = running_.at(&log);
  if (written - own.read > log.calls.size()) log.is_closed.store(true, std::memory_order_relaxed);
  if (written == own.read || log.is_closed.load(std::memory_order_relaxed)) return false;
  for (; own.read != written; ++own.read) {
    const heap_call call = log.calls[own.read % log.calls.size()];
    own.heaps.make(call);
    // In steps, so that a program which waits for room runs alongside.
    if (own.read % 4096 == 0) log.read.store(own.read, std::memory_order_release);
  }
  log.read.store(own.read, std::memory_order_release);
  return true;
}

void replays::finish(call_log& log, profile& needs) {
  follow(log);
  needs.is_replayed = !log.is_closed.exchange(true, std::memory_order_relaxed);
  const auto found = running_.find(&log);
  if (found == running_.end()) return;
  const replay& heaps = found->second.heaps;
  needs.is_replayed = needs.is_replayed && heaps.is_complete();
  needs.has_threads = heaps.has_seen_threads();
  if (heaps.is_complete()) {
    needs.extents = heaps.peak_extents();
    ended_[found->second.process] = heaps.extents_now();
  }
  running_.erase(found);
}

// A parent's log is older than its child's, so it has been followed first.
heap_extents replays::extents_of(std::uint64_t process) {
  for (auto& [log, each] : running_) {
    if (each.process != process) continue;
    follow(*log);
    return each.heaps.is_complete() ? each.heaps.extents_now() : heap_extents{};
  }
  const auto found = ended_.find(process);
  return found != ended_.end() ? found->second : heap_extents{};
}

}  // namespace hardcap::tool
