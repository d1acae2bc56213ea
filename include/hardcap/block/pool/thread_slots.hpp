// Which thread owns which of a pool's caches.
//
// All of it lies in the pool, and a thread is known by its identity. So every module sees the same
// owners, and a thread holds no pointer to a pool that it might outlive.
#pragma once

#include <array>

#include <hardcap/cache/thread_listener.hpp>
#include <hardcap/platform/thread_identity.hpp>

namespace hardcap::detail {

class thread_slots {
 public:
  using owner = atomic_cell<std::uintptr_t>;

  // The heap's side. `drain` empties a slot's cache, when its thread is gone.
  struct cache_array {
    owner* owners;
    std::size_t count;
    void* heap;
    void* (*cache_in)(void* heap, std::size_t slot) noexcept;
    void (*drain)(void* heap, std::size_t slot) noexcept;
  };

  explicit thread_slots(const cache_array& caches) noexcept;

  // This thread's cache in the common case, and otherwise null. Relaxed: a thread finds only what
  // it stored itself.
  void* cache_at_hand() const noexcept {
    const std::uintptr_t self = thread_identity();
    const std::size_t hash = hash_of_identity(self);
    if (HARDCAP_DETAIL_UNLIKELY(shortcut_owners_[hash].load(std::memory_order_relaxed) != self)) {
      return nullptr;
    }
    void* cache = shortcuts_[hash];
    if (cache == nullptr) __builtin_unreachable();
    return cache;
  }

  // This thread's cache, which it takes now if it has none. Null if none is free. Lock-free,
  // but for the first call after a fork.
  void* acquire_cache() noexcept {
    void* cache = cache_at_hand();
    return cache != nullptr ? cache : find_or_take();
  }

 private:
  void* find_or_take() noexcept;
  void* with_shortcut(std::size_t slot) noexcept;
  void vacate(std::size_t slot) const noexcept;
  static void give_up_cache(void* slots) noexcept;
  static void forget_shortcuts(void* slots) noexcept;
  static void vacate_all(void* slots) noexcept;
  std::size_t slot_of(std::uintptr_t identity) const noexcept;

  // By the hash of an identity. Of threads with one hash, all but one search the owners instead.
  std::array<owner, identity_hashes> shortcut_owners_{};
  std::array<void*, identity_hashes> shortcuts_{};
  cache_array caches_;
  thread_listener listener_;
};

}  // namespace hardcap::detail
