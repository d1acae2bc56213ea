// Tells a heap with thread caches when a thread ends, and when a fork has left threads behind.
#pragma once

#include <hardcap/heap/mutex.hpp>

namespace hardcap::detail {

class thread_end_watch;

// Each module lists the listeners that it has constructed. The child of a fork tells them once and
// then forgets them all, since any of them may lie on the stack of a thread that it has lost. A
// heap that is still in use there comes back through stay_listed().
class thread_listener : immovable {
 public:
  struct callbacks {
    void* heap;
    // On the ending thread.
    void (*thread_ends)(void* heap) noexcept;
    // First thing in a child. It sends each thread's next call to stay_listed(), and writes only to
    // the object: the heap's buffer may be shared with the parent, or missing.
    void (*forked)(void* heap) noexcept;
    // From the first stay_listed() after that, with no thread in the heap. Disowns all caches.
    void (*resumes)(void* heap) noexcept;
  };

#if HARDCAP_DETAIL_THREADS
  explicit thread_listener(const callbacks& calls) noexcept;
  ~thread_listener();

  // Call it before a thread takes a cache or the heap's mutex. The first call after a fork takes
  // the module's mutex.
  // Acquire pairs with the release in thread_end_watch::link(): the caller finds the heap resumed.
  void stay_listed() noexcept {
    if (HARDCAP_DETAIL_UNLIKELY(!forks_->is_quiet() || !is_listed_.load(std::memory_order_acquire)))
      list_again();
  }

  // False if this thread's end would go unseen, so that it must not have a cache. Never allocates.
  bool watch_this_thread() const noexcept;

 private:
  friend class thread_end_watch;

  [[gnu::noinline]] void list_again() noexcept;

  callbacks calls_;
  // That of the module which constructed the heap, and which therefore outlives it.
  thread_end_watch* watch_ = nullptr;
  thread_listener* next_ = nullptr;
  const fork_watch* forks_ = nullptr;
  std::atomic<bool> is_listed_{false};
#else
  explicit thread_listener(const callbacks& /*calls*/) noexcept {}
  static void stay_listed() noexcept {}
  static bool watch_this_thread() noexcept { return false; }
#endif
};

}  // namespace hardcap::detail
