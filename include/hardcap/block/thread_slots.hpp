// Gives each thread a small number, and empties its caches when it ends.
//
// The number is the same in every pool, so the common path finds its cache with one thread-local
// read, and a thread holds no pointer to a pool that it might outlive.
#pragma once

#include <hardcap/core/state.hpp>

namespace hardcap::detail {

// Gives this thread the lowest free slot, if there is one. Lock-free.
void assign_thread_slot() noexcept;

inline unsigned acquire_thread_slot() noexcept {
  if (HARDCAP_DETAIL_UNLIKELY(this_thread().cache_slot == slot_unassigned)) assign_thread_slot();
  return this_thread().cache_slot;
}

// While this lives, each thread that ends calls `drain(pool, its slot)`.
class cache_registration {
 public:
  using drain_function = void (*)(void* pool, unsigned slot) noexcept;

  cache_registration(void* pool, drain_function drain) noexcept;
  cache_registration(const cache_registration&) = delete;
  cache_registration& operator=(const cache_registration&) = delete;
  ~cache_registration();

 private:
  friend class cache_registry;

  void* pool_;
  drain_function drain_;
  cache_registration* next_ = nullptr;
};

}  // namespace hardcap::detail
