// Empties a thread's caches when it ends, in the pools that one module has constructed.
#pragma once

#include <hardcap/block/pool/thread_slots.hpp>
#include <hardcap/core/fork_safe_mutex.hpp>

#include "thread_end_hook.hpp"

namespace hardcap::detail {

// It is never destroyed, because threads may end after the static destructors have run.
class thread_end_watch {
 public:
  HARDCAP_DETAIL_HIDDEN static thread_end_watch& of_this_module() noexcept;

  void add(thread_slots& pool) noexcept;
  void remove(thread_slots& pool) noexcept;

  // Without a hook, nobody would empty a cache, so no thread may have one. Relaxed: a caller has a
  // pool, whose construction came after the hook's.
  bool is_working() const noexcept { return has_hook_.load(std::memory_order_relaxed); }
  // False if this thread's end would go unseen. Never allocates.
  bool watch_this_thread() noexcept;

  // For when the module's code is about to go away.
  HARDCAP_DETAIL_HIDDEN void stop() noexcept;

 private:
  HARDCAP_DETAIL_HIDDEN thread_end_watch() noexcept;
  HARDCAP_DETAIL_HIDDEN static void end_thread(void* unused) noexcept;
  HARDCAP_DETAIL_HIDDEN static void notify(process_event event) noexcept;

  // The list changes in single stores, so it never needs repair.
  void lock() noexcept { static_cast<void>(mutex_.lock()); }
  void unlock() noexcept { mutex_.unlock(); }
  friend class holding<thread_end_watch>;

  fork_safe_mutex<system_mutex> mutex_;
  thread_slots* first_ = nullptr;
  thread_end_hook hook_;
  std::atomic<bool> has_hook_{false};
  bool has_warned_ = false;
  std::atomic<unsigned> ending_threads_{0};
  // The C library may still free for a thread after its destructors. By the hash of an identity,
  // this holds the kernel's id of the thread that last got that far.
  std::array<std::atomic<int>, identity_hashes> ended_{};
};

}  // namespace hardcap::detail
