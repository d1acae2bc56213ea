// How one thread takes back another thread's cache.
//
// The heap must not refuse a request while free blocks sit in some thread's cache, even if that
// thread never calls again. Yet the owner's fast path should pay for no mutex, atomic
// read-modify-write or fence instruction. So the owner reaches its cache only through its slot, and
// the two sides run Dekker's protocol with asymmetric fences:
//
//     the owner, in each call          the taker, which holds the heap's mutex
//     in_call = true                   granted = the empty cache
//     light fence                      heavy fence
//     use the granted cache            wait until in_call is false
//     in_call = false                  take the owner's cache
//
// On Linux and Windows the light fence only restrains the compiler. The heavy fence is a system
// call that makes every running thread of the process execute a real one, so the two fences are
// totally ordered. If the owner's comes first, the taker sees `in_call` set, or sees the store that
// cleared it after the use. If the taker's comes first, the owner gets the empty cache. An owner
// acquires no mutex while `in_call` is set, so the wait ends.
//
// test/protocol checks this code under Relacy. doc/internals/general-heap.md says when it runs.
#pragma once

#include <utility>

#include <hardcap/base/cells.hpp>
#include <hardcap/base/config.hpp>

namespace hardcap::detail {

// One thread's slot: the pointer to its cache, and the flag of the protocol above. The template
// parameters let Relacy supply its own types.
//
// A slot is never freed, since its owner writes to it before it knows whether it still has a cache.
template <class Cache, class Cells, class Fence>
class basic_cache_slot {
 public:
  // `empty` is a cache on which every pop and push fails. It is granted whenever the real one is
  // not, which saves the fast path a test for null.
  explicit basic_cache_slot(Cache* empty) noexcept : granted_{empty}, empty_{empty} {}

  // The owner's side of the protocol. Returns the result of `work(cache)`.
  template <class Work>
  [[gnu::always_inline]] auto use(Work work) noexcept {
    in_call_.store(true, std::memory_order_relaxed);
    Fence::light();
    // Relaxed: only the owner itself grants a real cache, and the empty one never changes.
    const auto result = work(*granted_.load(std::memory_order_relaxed));
    // Release, with the acquire in is_in_call(): the taker sees what this call did to the cache.
    in_call_.store(false, std::memory_order_release);
    return result;
  }

  // The remaining functions run under the heap's mutex, which orders their relaxed accesses.

  // The slot's real cache, or null. A revoked cache stays here until it is taken.
  Cache* cache() const noexcept { return cache_; }

  // Lets the fast path use `cache`. Only the owner calls this. The barrier ensures that the child
  // of a fork finds only a finished cache in a slot.
  void grant(Cache* cache) noexcept {
    compiler_barrier();
    cache_ = cache;
    granted_.store(cache, std::memory_order_relaxed);
  }

  // Sends the owner's later calls to the empty cache. A call in progress keeps the real one.
  void revoke() noexcept { granted_.store(empty_, std::memory_order_relaxed); }
  bool is_in_call() const noexcept { return in_call_.load(std::memory_order_acquire); }

  // Removes the cache from the slot and returns it. The caller is the owner, or a taker that has
  // followed the protocol. The barrier keeps later changes to the cache after its removal, for the
  // child of a fork.
  Cache* take() noexcept {
    revoke();
    Cache* const taken = std::exchange(cache_, nullptr);
    compiler_barrier();
    return taken;
  }

  // For the child of a fork, where the owner no longer exists and so would never end its call.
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

// The taker's side of the protocol, for all slots with one heavy fence. Passes each cache that it
// takes to `release`.
//
// `own` is the calling thread's slot, or null; its cache needs no fence. While another owner is in
// a call, `waits()` is called, and returns whether to look again. The result is false if any cache
// is left, because the caller did not wait or the system refused the heavy fence.
template <class Fence, class Slots, class Slot, class Waits, class Release>
bool take_caches(Slots& slots, const Slot* own, Waits waits, Release release) noexcept {
  bool has_others = false;
  for (Slot& each : slots) {
    if (each.cache() == nullptr) continue;
    each.revoke();
    has_others = has_others || &each != own;
  }
  const bool is_fenced = !has_others || Fence::heavy();
  bool took_all = true;
  for (Slot& each : slots) {
    if (each.cache() == nullptr) continue;
    // The caller's own slot is in a call only if a signal handler has interrupted that call, so
    // waiting for it would never end.
    bool can_take = (is_fenced || &each == own) && !each.is_in_call();
    while (!can_take && is_fenced && &each != own && waits()) can_take = !each.is_in_call();
    if (can_take) release(each.take());
    took_all = took_all && can_take;
  }
  return took_all;
}

}  // namespace hardcap::detail
