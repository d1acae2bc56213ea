#pragma once

#include <pthread.h>

#include <algorithm>
#include <cerrno>

namespace hardcap::detail {

// A heap's mutex is held for tens of nanoseconds, and sleeping costs microseconds. So a waiter
// spins for a short, bounded time first. Returns as pthread_mutex_trylock does.
[[gnu::noinline]] inline int spin_for(pthread_mutex_t* mutex) noexcept {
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
  return result;
}

inline int try_briefly(pthread_mutex_t* mutex) noexcept {
  const int result = pthread_mutex_trylock(mutex);
  return result == EBUSY ? spin_for(mutex) : result;
}

}  // namespace hardcap::detail
