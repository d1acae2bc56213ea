// A mutex that the child of a fork can use, although nobody holds it across the fork.
//
// Holding it would deadlock with any lock that fork takes later and under which someone allocates:
// those of other libraries' fork handlers, and stdio's. So the child may inherit a half-made
// update, exactly as if the updating thread had been killed, and the next holder is told to repair
// it. Each thread's stores reach the child up to some instruction, since a store to a page that
// fork has already shared waits until fork is done. The exception is a page that the kernel has
// pinned for I/O: fork copies it at once, and the child misses later stores. So in a child, a
// report of damage names that cause too.
#pragma once

#include <hardcap/heap/mutex.hpp>

namespace hardcap::detail {

// Other libraries' fork handlers may run in the child before ours, and allocate. So between the
// handlers, every caller asks the kernel which process it is in.
class fork_watch {
 public:
  // Acquire pairs with the release in finish_renewal().
  bool is_quiet() const noexcept { return forks_.load(std::memory_order_acquire) == 0; }

  // These say true to exactly one caller in a child, which must then call finish_renewal().
  bool must_renew() noexcept;
  bool must_renew_after(process_event event) noexcept;
  void finish_renewal() noexcept {
    is_child_of_a_fork::store(true, std::memory_order_relaxed);
    forks_.store(0, std::memory_order_release);
  }

 private:
  atomic_cell<unsigned> forks_{0};
  // Zero while a renewal is under way.
  atomic_cell<int> parent_{0};
};

template <class Mutex>
class fork_safe_mutex {
 public:
  // True if the last holder left in the middle of an update.
  [[nodiscard]] bool lock() noexcept {
    if (HARDCAP_DETAIL_UNLIKELY(HARDCAP_DETAIL_POSIX && !watch_.is_quiet())) renew_in_a_child();
    mutex_.lock();
    const bool was_abandoned = is_updating_;
    is_updating_ = true;
    compiler_barrier();
    return was_abandoned;
  }

  void unlock() noexcept {
    compiler_barrier();
    is_updating_ = false;
    mutex_.unlock();
  }

  // Unlocks, and leaves the repair to the next holder.
  void abandon() noexcept { mutex_.unlock(); }

  // Its owner passes on each event to notify(), or else calls renew() first thing in a child.
  void notify([[maybe_unused]] process_event event) noexcept {
#if HARDCAP_DETAIL_POSIX
    if (watch_.must_renew_after(event)) renew();
#endif
  }
  void renew() noexcept {
    ::new (static_cast<void*>(&mutex_)) Mutex{};
    watch_.finish_renewal();
  }

 private:
  [[gnu::cold, gnu::noinline]] void renew_in_a_child() noexcept {
#if HARDCAP_DETAIL_POSIX
    if (watch_.must_renew()) renew();
#endif
  }

  fork_watch watch_;
  bool is_updating_ = false;
  Mutex mutex_;
};

template <>
class fork_safe_mutex<no_mutex> {
 public:
  static bool lock() noexcept { return false; }
  static void unlock() noexcept {}
  static void abandon() noexcept {}
  static void notify(process_event /*event*/) noexcept {}
};

}  // namespace hardcap::detail
