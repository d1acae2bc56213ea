// How one thread takes another's cache, although the owner uses it with no locked instruction.
//
//     the owner, in each call          the taker, which holds the heap's mutex
//     in_call = true                   granted = an empty cache
//     light fence                      heavy fence
//     use what is granted              wait until in_call is false
//     in_call = false                  take the cache
//
// The fences are totally ordered. If the owner's comes first, the taker sees `in_call` set, or the
// store that cleared it after the use. If the taker's comes first, the owner gets the empty one.
// An owner takes no mutex within a call, so the wait ends. test/protocol checks this under Relacy.
#pragma once

#include <utility>

#include <hardcap/base/cells.hpp>
#include <hardcap/base/config.hpp>

namespace hardcap::detail {

// A lease is never freed, since an owner writes to it before it knows whether it has a cache.
template <class Cache, class Cells, class Fence>
class basic_cache_lease {
 public:
  // `empty` serves nothing and takes nothing. It stands in for the cache, which saves a branch.
  explicit basic_cache_lease(Cache* empty) noexcept : granted_{empty}, empty_{empty} {}

  // For the owner. Gives what `work(cache)` does.
  template <class Work>
  [[gnu::always_inline]] auto use(Work work) noexcept {
    in_call_.store(true, std::memory_order_relaxed);
    Fence::light();
    // Relaxed: only the owner itself grants its cache, and the empty one never changes.
    const auto result = work(*granted_.load(std::memory_order_relaxed));
    // Release, with the acquire in is_in_call(): the taker sees what this call did to the cache.
    in_call_.store(false, std::memory_order_release);
    return result;
  }

  // The rest is called under the mutex, which orders what is relaxed here.

  // Null if it has none. It stays after a revocation, until it is taken.
  Cache* cache() const noexcept { return cache_; }

  // For the owner.
  void grant(Cache* cache) noexcept {
    compiler_barrier();
    cache_ = cache;
    granted_.store(cache, std::memory_order_relaxed);
  }

  void revoke() noexcept { granted_.store(empty_, std::memory_order_relaxed); }
  bool is_in_call() const noexcept { return in_call_.load(std::memory_order_acquire); }

  // For the owner, or for a taker that has followed the steps above.
  Cache* take() noexcept {
    revoke();
    Cache* const taken = std::exchange(cache_, nullptr);
    compiler_barrier();
    return taken;
  }

  // In the child of a fork, where the owner is gone.
  void disown() noexcept {
    revoke();
    in_call_.store(false, std::memory_order_relaxed);
  }

 private:
  typename Cells::template cell<bool> in_call_{false};
  typename Cells::template cell<Cache*> granted_;
  Cache* empty_;
  Cache* cache_ = nullptr;
};

// The taker's steps, for all leases with one heavy fence. `own` is the caller's, or null. `waits()`
// is called while an owner is in a call, and says whether to look again. False if a cache is left.
template <class Fence, class Leases, class Lease, class Waits, class Release>
bool take_caches(Leases& leases, const Lease* own, Waits waits, Release release) noexcept {
  bool has_others = false;
  for (Lease& each : leases) {
    if (each.cache() == nullptr) continue;
    each.revoke();
    has_others = has_others || &each != own;
  }
  const bool is_fenced = !has_others || Fence::heavy();
  bool has_all = true;
  for (Lease& each : leases) {
    if (each.cache() == nullptr) continue;
    // The caller's own lease is in a call only if a signal handler has interrupted that.
    bool is_free = (is_fenced || &each == own) && !each.is_in_call();
    while (!is_free && is_fenced && &each != own && waits()) is_free = !each.is_in_call();
    if (is_free) release(each.take());
    has_all = has_all && is_free;
  }
  return has_all;
}

}  // namespace hardcap::detail
