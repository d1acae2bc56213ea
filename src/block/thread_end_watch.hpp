// One module's list of thread listeners, and the hooks that call them.
#pragma once

#include <hardcap/cache/thread_listener.hpp>
#include <hardcap/core/fork_safe_mutex.hpp>

#include "../platform/thread_end_hook.hpp"

namespace hardcap::detail {

// It is never destroyed, because threads may end after the static destructors have run.
class thread_end_watch {
 public:
  HARDCAP_DETAIL_HIDDEN static thread_end_watch& of_this_module() noexcept;

  void add(thread_listener& listener) noexcept;
  // Does nothing unless a fork has dropped it from the list.
  void add_again(thread_listener& listener) noexcept;
  void remove(thread_listener& listener) noexcept;

  // False if this thread's end would go unseen. Never allocates.
  bool watch_this_thread() noexcept;

  // For when the module's code is about to go away.
  HARDCAP_DETAIL_HIDDEN void stop() noexcept;

 private:
  HARDCAP_DETAIL_HIDDEN thread_end_watch() noexcept;
  HARDCAP_DETAIL_HIDDEN static void end_thread(void* unused) noexcept;
  HARDCAP_DETAIL_HIDDEN static void notify(process_event event) noexcept;

  // Another library's fork handler may call a heap in the child before ours has run.
  void notice_fork() noexcept {
#if HARDCAP_DETAIL_POSIX
    if (HARDCAP_DETAIL_UNLIKELY(!forks_.is_quiet()) && forks_.must_renew()) start_child();
#endif
  }
  void start_child() noexcept;
  void link(thread_listener& listener) noexcept;

  // The list changes in single stores, so a child finds it whole.
  void lock() noexcept {
    notice_fork();
    mutex_.lock();
  }
  void unlock() noexcept { mutex_.unlock(); }
  friend class holding<thread_end_watch>;

  fork_watch forks_;
  system_mutex mutex_;
  thread_listener* first_ = nullptr;
  thread_end_hook hook_;
  std::atomic<bool> has_hook_{false};
  bool has_warned_ = false;
  std::atomic<unsigned> ending_threads_{0};
  // The C library may still free for a thread after its destructors. By the hash of an identity,
  // this holds the kernel's id of the thread that last got that far.
  std::array<std::atomic<int>, identity_hashes> ended_{};
};

}  // namespace hardcap::detail
