// Detects forks. The child of a fork has only one of its parent's threads, so it must reset any
// mutex or cache that another thread was using.
//
// The handlers here need no memory and work on any POSIX system, but they miss a raw clone(). On
// Linux, wipe_on_fork() detects that too.
#pragma once

#include <hardcap/base/cells.hpp>
#include <hardcap/base/config.hpp>

namespace hardcap::detail {

// The events that the global heap is notified of.
enum class process_event { before_fork, after_fork_in_parent, after_fork_in_child, exit };

// Calls pthread_atfork. It is hidden because the C library ties the handlers to the module that
// registers them, and removes them when that module is unloaded.
HARDCAP_DETAIL_HIDDEN void add_fork_handlers(void (*before)(), void (*in_parent)(),
                                             void (*in_child)()) noexcept;

// Returns whether this process, or one that it was forked from, may ever have had a second thread.
// It returns true if the C library cannot tell.
bool may_have_had_threads() noexcept;

// Has `Listener` called before and after every later fork. It does nothing on systems without fork.
template <void (*Listener)(process_event) noexcept>
HARDCAP_DETAIL_HIDDEN void watch_forks() noexcept {
  if constexpr (HARDCAP_DETAIL_POSIX) {
    add_fork_handlers([] { Listener(process_event::before_fork); },
                      [] { Listener(process_event::after_fork_in_parent); },
                      [] { Listener(process_event::after_fork_in_child); });
  }
}

// Tells an object when it is in the child of a fork and must *renew* itself, that is, reset its
// mutex and whatever belonged to other threads.
//
// Renewing in our own child handler would be too late: another library's handler may run first, and
// allocate. So from our before-fork handler until our after-fork handler, every user of the object
// calls must_renew(), which asks the kernel which process it is in.
class fork_watch {
 public:
#if HARDCAP_DETAIL_POSIX
  // Returns true if no fork is in progress, so that must_renew() need not be called. Acquire pairs
  // with the release in finish_renewal().
  bool no_fork_pending() const noexcept { return forks_.load(std::memory_order_acquire) == 0; }

  // In a child, returns true to exactly one caller, which must renew the object and then call
  // finish_renewal(). Other callers in the child wait until it has.
  bool must_renew() noexcept;
  // The owner passes each process_event to this function. It returns true in the child's handler,
  // unless must_renew() has already done so, and the caller then has the same duty.
  bool must_renew_after(process_event event) noexcept;
  void finish_renewal() noexcept { forks_.store(0, std::memory_order_release); }

 private:
  // The number of forks in progress.
  std::atomic<unsigned> forks_{0};
  // The id of the process that began the fork. It is zero once a caller has been chosen to renew.
  std::atomic<int> parent_{0};
#else
  static bool no_fork_pending() noexcept { return true; }
  static bool must_renew() noexcept { return false; }
  static bool must_renew_after(process_event /*event*/) noexcept { return false; }
  static void finish_renewal() noexcept {}
#endif
};

}  // namespace hardcap::detail
