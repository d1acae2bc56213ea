#include "replays.hpp"

namespace hardcap::tool {

bool replays::follow(call_log& log) {
  const std::uint64_t written = log.written.load(std::memory_order_acquire);
  if (written == 0) return false;
  running& own = running_.try_emplace(&log, log).first->second;
  if (written - own.read > log.calls.size()) log.is_closed.store(true, std::memory_order_relaxed);
  if (written == own.read || log.is_closed.load(std::memory_order_relaxed)) return false;
  for (; own.read != written; ++own.read) {
    const heap_call call = log.calls[own.read % log.calls.size()];
    if (call.block != nullptr || call.old_block != nullptr) {
      own.heaps.make(call);
    } else if (own.heaps.is_complete()) {
      moments_[call.bytes] = {own.origin, own.heaps.extents_now()};
    }
    // In steps, so that a program which waits for room runs alongside.
    if (own.read % 4096 == 0) log.read.store(own.read, std::memory_order_release);
  }
  log.read.store(own.read, std::memory_order_release);
  return true;
}

void replays::finish(call_log& log) {
  follow(log);
  if (log.is_closed.exchange(true, std::memory_order_relaxed)) is_complete_ = false;
  const auto found = running_.find(&log);
  if (found == running_.end()) return;
  const running& own = found->second;
  has_threads_ = has_threads_ || own.heaps.has_seen_threads();
  is_complete_ = is_complete_ && own.heaps.is_complete();
  if (own.heaps.is_complete()) moments_[own.number] = {own.origin, own.heaps.peak_extents()};
  running_.erase(found);
}

// A moment's number is higher than that of its origin.
void replays::put_figures_into(profile& needs) const {
  needs.is_replayed = is_complete_;
  needs.has_threads = has_threads_;
  std::map<std::uint64_t, heap_extents> totals;
  for (const auto& [number, each] : moments_) {
    heap_extents total = totals[each.origin];
    for (std::size_t heap = 0; heap < replayed_heaps; ++heap) {
      total[heap] += each.extents[heap];
      needs.extents[heap] = std::max(needs.extents[heap], total[heap]);
    }
    totals[number] = total;
  }
}

}  // namespace hardcap::tool
