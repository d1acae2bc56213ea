// Tells a heap with thread caches when a thread is gone.
//
// The blocks in that thread's cache would otherwise be lost for good. A thread goes in one of two
// ways: it ends, or the process forks and the child has only the thread that called fork(). Each
// heap therefore has a listener, and each module keeps a list of the listeners that it constructed,
// which its thread-exit hook and its fork handler walk.
#pragma once

#include <hardcap/heap/mutex.hpp>

namespace hardcap::detail {

class thread_end_watch;

// A heap's entry in that list. The child of a fork notifies each listener once and then empties the
// list, because any heap may lie on the stack of a thread that the child does not have, and that
// stack may be reused. A heap that the child still uses rejoins the list through stay_listed().
class thread_listener : immovable {
 public:
  struct callbacks {
    // The argument of each callback.
    void* heap;
    // Called on a thread that is ending.
    void (*thread_ends)(void* heap) noexcept;
    // Called first thing in the child of a fork. It must make each thread's next call to the heap
    // reach stay_listed(). It may write only to the heap object, since the heap's buffer may be
    // shared with the parent, or not mapped in the child.
    void (*forked)(void* heap) noexcept;
    // Called by the first stay_listed() in that child, while no thread is using the heap. It must
    // take every cache away from its owner.
    void (*resumes)(void* heap) noexcept;
  };

#if HARDCAP_DETAIL_THREADS
  explicit thread_listener(const callbacks& calls) noexcept;
  ~thread_listener();

  // Rejoins the list if a fork has emptied it, which acquires the list's mutex. Call this before a
  // thread takes a cache or acquires the heap's mutex. The acquire load pairs with the release in
  // thread_end_watch::link(), so the caller sees all that `resumes` did.
  void stay_listed() noexcept {
    if (HARDCAP_DETAIL_UNLIKELY(!forks_->no_fork_pending() ||
                                !is_listed_.load(std::memory_order_acquire)))
      list_again();
  }

  // Arranges for `thread_ends` to be called when this thread ends. Returns false if that cannot be
  // done, and the thread must then not have a cache. It never allocates.
  bool watch_this_thread() const noexcept;

 private:
  friend class thread_end_watch;

  [[gnu::noinline]] void list_again() noexcept;

  callbacks calls_;
  // The list of the module that constructed the heap. That module outlives the heap.
  thread_end_watch* watch_ = nullptr;
  thread_listener* next_ = nullptr;
  // Points into `*watch_`, whose type is incomplete here, so that stay_listed() can be inlined.
  const fork_watch* forks_ = nullptr;
  std::atomic<bool> is_listed_{false};
#else
  explicit thread_listener(const callbacks& /*calls*/) noexcept {}
  static void stay_listed() noexcept {}
  static bool watch_this_thread() noexcept { return false; }
#endif
};

}  // namespace hardcap::detail
