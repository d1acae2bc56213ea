// The slow paths of thread_slots: taking a slot, and freeing it after its thread ends or a fork.
#include <hardcap/block/pool/thread_slots.hpp>

#if HARDCAP_DETAIL_THREADS

namespace hardcap::detail {

thread_slots::thread_slots(const cache_array& caches) noexcept
    : caches_{caches}, listener_{{this, &give_up_cache, &forget_shortcuts, &vacate_all}} {}

// Relaxed: a thread looks only for its own identity, or for a vacant slot, which it must then win
// by compare-exchange.
std::size_t thread_slots::slot_of(std::uintptr_t identity) const noexcept {
  std::size_t slot = 0;
  while (slot < caches_.count && caches_.owners[slot].load(std::memory_order_relaxed) != identity) {
    ++slot;
  }
  return slot;
}

void* thread_slots::find_or_take() noexcept {
  listener_.stay_listed();
  const std::uintptr_t self = thread_identity();
  const std::size_t own = slot_of(self);
  if (own != caches_.count) return with_shortcut(own);
  const std::size_t vacant = slot_of(0);
  std::uintptr_t nobody = 0;
  // Acquire pairs with the release in vacate(): the previous owner is done with the cache.
  const bool is_taken =
      vacant != caches_.count && listener_.watch_this_thread() &&
      caches_.owners[vacant].compare_exchange_strong(nobody, self, std::memory_order_acquire);
  return is_taken ? with_shortcut(vacant) : nullptr;
}

// Returns the cache in this thread's `slot`, and makes a shortcut to it if that hash is unused.
// Acquire pairs with the release in give_up_cache(): the shortcut's previous owner is done with it.
void* thread_slots::with_shortcut(std::size_t slot) noexcept {
  // This value reserves the shortcut, and matches no thread until the pointer is in place.
  constexpr std::uintptr_t being_made = ~std::uintptr_t{0};
  const std::uintptr_t self = thread_identity();
  const std::size_t hash = hash_of_identity(self);
  void* cache = caches_.cache_in(caches_.heap, slot);
  std::uintptr_t seen = shortcut_owners_[hash].load(std::memory_order_relaxed);
  if (seen == 0 &&
      shortcut_owners_[hash].compare_exchange_strong(seen, being_made, std::memory_order_acquire)) {
    shortcuts_[hash] = cache;
    shortcut_owners_[hash].store(self, std::memory_order_release);
  }
  return cache;
}

void thread_slots::vacate(std::size_t slot) const noexcept {
  caches_.drain(caches_.heap, slot);
  caches_.owners[slot].store(0, std::memory_order_release);
}

void thread_slots::give_up_cache(void* slots) noexcept {
  auto& self = *static_cast<thread_slots*>(slots);
  const std::size_t own = self.slot_of(thread_identity());
  if (own == self.caches_.count) return;
  if (self.cache_fast() != nullptr) {
    self.shortcut_owners_[hash_of_identity(thread_identity())].store(0, std::memory_order_release);
  }
  self.vacate(own);
}

// Sends every thread's next call down the slow path. Relaxed: this runs only in the child of a
// fork, while no other thread is using the caches.
void thread_slots::forget_shortcuts(void* slots) noexcept {
  for (owner& each : static_cast<thread_slots*>(slots)->shortcut_owners_)
    each.store(0, std::memory_order_relaxed);
}

void thread_slots::vacate_all(void* slots) noexcept {
  const auto& self = *static_cast<thread_slots*>(slots);
  forget_shortcuts(slots);
  for (std::size_t slot = 0; slot < self.caches_.count; ++slot) self.vacate(slot);
}

}  // namespace hardcap::detail

#endif
