// Implements platform/forks.hpp with pthread_atfork and getpid.
#include <hardcap/platform/forks.hpp>

#if HARDCAP_DETAIL_POSIX

#include <pthread.h>
#include <unistd.h>
#if __has_include(<sys/single_threaded.h>)
#include <sys/single_threaded.h>
#define HARDCAP_DETAIL_ONE_THREAD __libc_single_threaded
#else
#define HARDCAP_DETAIL_ONE_THREAD 0
#endif

#include <hardcap/platform/system.hpp>

namespace hardcap::detail {

void add_fork_handlers(void (*before)(), void (*in_parent)(), void (*in_child)()) noexcept {
  pthread_atfork(before, in_parent, in_child);
}

bool may_have_had_threads() noexcept { return HARDCAP_DETAIL_ONE_THREAD == 0; }

// Relaxed: the compare-exchange only picks the thread that renews. The others wait for the release
// in finish_renewal().
bool fork_watch::must_renew() noexcept {
  int parent = parent_.load(std::memory_order_relaxed);
  if (parent == getpid()) return false;
  if (parent != 0 && parent_.compare_exchange_strong(parent, 0, std::memory_order_relaxed)) {
    return true;
  }
  while (!no_fork_pending() && parent_.load(std::memory_order_relaxed) == 0) sleep_briefly();
  return false;
}

bool fork_watch::must_renew_after(process_event event) noexcept {
  switch (event) {
    case process_event::before_fork:
      parent_.store(getpid(), std::memory_order_relaxed);
      // Release pairs with the acquire in no_fork_pending(): a thread that sees the fork also sees
      // parent_.
      forks_.fetch_add(1, std::memory_order_release);
      break;
    case process_event::after_fork_in_parent:
      forks_.fetch_add(0U - 1U, std::memory_order_release);
      break;
    case process_event::after_fork_in_child:
      // In a new PID namespace a child may have the same id as its parent, so this does not compare
      // ids.
      return !no_fork_pending() && parent_.exchange(0, std::memory_order_relaxed) != 0;
    case process_event::exit:
      break;
  }
  return false;
}

}  // namespace hardcap::detail

#endif
