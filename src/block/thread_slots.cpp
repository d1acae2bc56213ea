#include <hardcap/block/pool/thread_slots.hpp>

#include <hardcap/core/bits.hpp>

#if HARDCAP_DETAIL_THREADS

#include "thread_end_watch.hpp"

namespace hardcap::detail {

thread_slots::thread_slots(const cache_array& caches) noexcept
    : caches_{caches}, watch_{&thread_end_watch::of_this_module()} {
  watch_->add(*this);
}

thread_slots::~thread_slots() { watch_->remove(*this); }

// Relaxed: a thread looks only for itself, or for a free slot that it then has to win.
std::size_t thread_slots::slot_of(std::uintptr_t identity) const noexcept {
  std::size_t slot = 0;
  while (slot < caches_.count && caches_.owners[slot].load(std::memory_order_relaxed) != identity) {
    ++slot;
  }
  return slot;
}

std::size_t thread_slots::own_slot() const noexcept {
  const std::size_t slot = slot_of(thread_identity());
  return slot != caches_.count ? slot : size_max;
}

void* thread_slots::find_or_take() noexcept {
  if (!watch_->is_working()) return nullptr;
  const std::uintptr_t self = thread_identity();
  const std::size_t own = slot_of(self);
  if (own != caches_.count) return with_shortcut(own);
  const std::size_t vacant = slot_of(0);
  std::uintptr_t nobody = 0;
  // Acquire, with the release in give_up_cache(): the last owner is done with the cache.
  const bool is_taken =
      vacant != caches_.count && watch_->watch_this_thread() &&
      caches_.owners[vacant].compare_exchange_strong(nobody, self, std::memory_order_acquire);
  return is_taken ? with_shortcut(vacant) : nullptr;
}

// The identity is stored last, so that a fork at any moment leaves no half-made shortcut for the
// next thread of that identity. Acquire pairs with the release in give_up_cache().
void* thread_slots::with_shortcut(std::size_t slot) noexcept {
  constexpr std::uintptr_t being_made = ~std::uintptr_t{0};
  const std::uintptr_t self = thread_identity();
  const std::size_t hash = hash_of_identity(self);
  void* cache = caches_.cache_in(caches_.heap, slot);
  std::uintptr_t seen = shortcut_owners_[hash].load(std::memory_order_relaxed);
  if (seen == 0 && cache != nullptr &&
      shortcut_owners_[hash].compare_exchange_strong(seen, being_made, std::memory_order_acquire)) {
    shortcuts_[hash] = cache;
    shortcut_owners_[hash].store(self, std::memory_order_release);
  }
  return cache;
}

void thread_slots::give_up_cache() noexcept {
  const std::uintptr_t self = thread_identity();
  const std::size_t own = slot_of(self);
  if (own == caches_.count) return;
  if (cache_at_hand() != nullptr) {
    shortcut_owners_[hash_of_identity(self)].store(0, std::memory_order_release);
  }
  caches_.drain(caches_.heap, own);
  caches_.owners[own].store(0, std::memory_order_release);
}

}  // namespace hardcap::detail

#else

namespace hardcap::detail {

// Without threads, nobody has a slot.
thread_slots::thread_slots(const cache_array& caches) noexcept : caches_{caches} {}
thread_slots::~thread_slots() = default;
std::size_t thread_slots::own_slot() const noexcept { return size_max; }
void* thread_slots::find_or_take() noexcept { return nullptr; }

}  // namespace hardcap::detail

#endif
