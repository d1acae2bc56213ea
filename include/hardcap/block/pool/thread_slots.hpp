// Assigns each thread a slot among a heap's thread caches, and finds that slot again on every call.
//
// Thread-local storage will not do: each module would have its own, and a thread would keep a
// pointer to a heap that it might outlive. So the heap itself records the owner of each slot, as a
// thread_identity(). To spare the fast path a search of those owners, a small hash table of
// "shortcuts" maps an identity straight to the thread's cache.
#pragma once

#include <array>

#include <hardcap/cache/thread_listener.hpp>
#include <hardcap/platform/thread_identity.hpp>

namespace hardcap::detail {

class thread_slots {
 public:
  // A thread's identity, or zero for none.
  using owner = atomic_cell<std::uintptr_t>;

  // What the heap supplies: an owner for each of `count` slots, and two callbacks that receive
  // `heap`. `cache_in` finds a slot's cache, and `drain` empties it when its thread is gone.
  struct cache_array {
    owner* owners;
    std::size_t count;
    void* heap;
    void* (*cache_in)(void* heap, std::size_t slot) noexcept;
    void (*drain)(void* heap, std::size_t slot) noexcept;
  };

  explicit thread_slots(const cache_array& caches) noexcept;

  // This thread's cache if it has a shortcut, and otherwise null. Relaxed: a thread can match only
  // an identity that it stored itself.
  void* cache_fast() const noexcept {
    const std::uintptr_t self = thread_identity();
    const std::size_t hash = hash_of_identity(self);
    if (HARDCAP_DETAIL_UNLIKELY(shortcut_owners_[hash].load(std::memory_order_relaxed) != self)) {
      return nullptr;
    }
    void* cache = shortcuts_[hash];
    if (cache == nullptr) __builtin_unreachable();
    return cache;
  }

  // This thread's cache. A thread without a slot takes one now, or gets null if it cannot. This is
  // lock-free, except for the first call after a fork.
  void* acquire_cache() noexcept {
    void* cache = cache_fast();
    return cache != nullptr ? cache : find_or_take();
  }

 private:
  void* find_or_take() noexcept;
  void* with_shortcut(std::size_t slot) noexcept;
  void vacate(std::size_t slot) const noexcept;
  // The three thread_listener::callbacks, in their order.
  static void give_up_cache(void* slots) noexcept;
  static void forget_shortcuts(void* slots) noexcept;
  static void vacate_all(void* slots) noexcept;
  // The first slot with that owner, or the number of slots if there is none.
  std::size_t slot_of(std::uintptr_t identity) const noexcept;

  // Both arrays are indexed by the hash of an identity. If several threads have the same hash, the
  // first gets the shortcut, and the others search the slots' owners on each call.
  std::array<owner, identity_hashes> shortcut_owners_{};
  std::array<void*, identity_hashes> shortcuts_{};
  cache_array caches_;
  thread_listener listener_;
};

}  // namespace hardcap::detail
