#pragma once

#include <pthread.h>

#include <algorithm>
#include <cerrno>

#include <hardcap/core/mutex.hpp>

namespace hardcap::detail {

inline bool is_real_time_thread() noexcept {
#if defined(__linux__)
  const int policy = sched_getscheduler(0) & ~SCHED_RESET_ON_FORK;
  return policy != SCHED_OTHER && policy != SCHED_BATCH && policy != SCHED_IDLE;
#else
  return true;
#endif
}

// A heap's mutex is held for tens of nanoseconds, and sleeping costs microseconds. So a waiter
// spins for a short, bounded time first.
//
// The kernel hands a priority-inheriting mutex to a sleeping waiter, and nobody else can have it
// until that one runs. With more threads than cores, each call would then cost a switch. So an
// ordinary thread naps outside the queue for a few milliseconds, and only a real-time one joins it
// at once.
[[gnu::noinline]] inline int try_again(pthread_mutex_t* mutex) noexcept {
  int result = EBUSY;
  for (int round = 0; result == EBUSY && round < 8; ++round) {
    for (int pause = 0; pause < std::min(4 << round, 48); ++pause) {
#if defined(__x86_64__) || defined(__i386__)
      __builtin_ia32_pause();
#else
      __asm__ __volatile__("");
#endif
    }
    result = pthread_mutex_trylock(mutex);
  }
  if (result != EBUSY || is_real_time_thread()) return result;
  const int saved_errno = errno;
  for (int nap = 0; result == EBUSY && nap < 40; ++nap) {
    sleep_briefly();
    result = pthread_mutex_trylock(mutex);
  }
  errno = saved_errno;
  return result;
}

// Returns as pthread_mutex_trylock does.
inline int try_briefly(pthread_mutex_t* mutex) noexcept {
  const int result = pthread_mutex_trylock(mutex);
  return result == EBUSY ? try_again(mutex) : result;
}

}  // namespace hardcap::detail
