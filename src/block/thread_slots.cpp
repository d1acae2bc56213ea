#include <hardcap/block/thread_slots.hpp>

#if HARDCAP_DETAIL_THREADS

#include <pthread.h>

#include <array>

#include <hardcap/core/mutex.hpp>

namespace hardcap::detail {

// The cached pools that are alive, and the slots that are taken. Never destroyed, because threads
// may end after the static destructors have run.
class cache_registry {
 public:
  // Relaxed is enough for a caller that has a pool, whose constructor ran create() before.
  static cache_registry& instance() noexcept {
    return *static_cast<cache_registry*>(
        this_process().cache_registry.load(std::memory_order_relaxed));
  }

  static cache_registry& create() noexcept {
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, &publish);
    return instance();
  }

  void add(cache_registration& added) noexcept {
    const holding held{mutex_};
    added.next_ = first_;
    first_ = &added;
  }

  void remove(cache_registration& removed) noexcept {
    const holding held{mutex_};
    cache_registration** link = &first_;
    while (*link != &removed) link = &(*link)->next_;
    *link = removed.next_;
  }

  void assign_slot() noexcept {
    // Set first: pthread_setspecific may allocate, and so come back here.
    this_thread().cache_slot = slot_declined;
    for (unsigned slot = 0; has_key_ && slot < max_thread_slots; ++slot) {
      bool taken = taken_[slot].load(std::memory_order_relaxed);
      // Acquire, with the release in end_thread: the slot's last owner is done with its caches.
      if (taken || !taken_[slot].compare_exchange_strong(taken, true, std::memory_order_acquire)) {
        continue;
      }
      if (pthread_setspecific(key_, this) == 0) {
        this_thread().cache_slot = slot;
      } else {
        taken_[slot].store(false, std::memory_order_release);
      }
      return;
    }
  }

 private:
  // A key, since registering a thread_local destructor allocates.
  cache_registry() noexcept : has_key_{pthread_key_create(&key_, &end_thread) == 0} {}

  // Each shared library may carry a copy of this code. The first to get here serves them all.
  static void publish() noexcept {
    alignas(cache_registry) static std::array<unsigned char, sizeof(cache_registry)> storage;
    auto* fresh = ::new (storage.data()) cache_registry;
    void* existing = nullptr;
    // Acquire and release: the loser uses the registry that the winner built.
    if (!this_process().cache_registry.compare_exchange_strong(existing, fresh,
                                                               std::memory_order_acq_rel)) {
      if (fresh->has_key_) pthread_key_delete(fresh->key_);
      return;
    }
#if HARDCAP_DETAIL_POSIX
    pthread_atfork([] { hold_across_fork(instance().mutex_, process_event::before_fork); },
                   [] { hold_across_fork(instance().mutex_, process_event::after_fork_in_parent); },
                   [] { hold_across_fork(instance().mutex_, process_event::after_fork_in_child); });
#endif
  }

  static void end_thread(void* registry) noexcept {
    auto& self = *static_cast<cache_registry*>(registry);
    const unsigned slot = this_thread().cache_slot;
    // Whatever later destructors allocate or free goes straight to the bitmap.
    this_thread().cache_slot = slot_declined;
    if (slot >= max_thread_slots) return;
    {
      const holding held{self.mutex_};
      for (cache_registration* each = self.first_; each != nullptr; each = each->next_) {
        each->drain_(each->pool_, slot);
      }
    }
    self.taken_[slot].store(false, std::memory_order_release);
  }

  system_mutex mutex_;
  cache_registration* first_ = nullptr;
  std::array<atomic_cell<bool>, max_thread_slots> taken_{};
  pthread_key_t key_{};
  bool has_key_;
};

void assign_thread_slot() noexcept { cache_registry::instance().assign_slot(); }

cache_registration::cache_registration(void* pool, drain_function drain) noexcept
    : pool_{pool}, drain_{drain} {
  cache_registry::create().add(*this);
}

cache_registration::~cache_registration() { cache_registry::instance().remove(*this); }

}  // namespace hardcap::detail

#endif
