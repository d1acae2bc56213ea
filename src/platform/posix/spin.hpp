// A heap's mutex is held for tens of nanoseconds, while sleeping on it costs microseconds. So a
// waiter first spins for a short, bounded time.
#pragma once

#include <pthread.h>

#include <algorithm>
#include <cerrno>

namespace hardcap::detail {

// Tries the mutex up to eight times, with growing pauses. Returns what pthread_mutex_trylock would.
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

// Tries the mutex once, and spins only if it is busy. Returns what pthread_mutex_trylock would.
inline int try_briefly(pthread_mutex_t* mutex) noexcept {
  const int result = pthread_mutex_trylock(mutex);
  return result == EBUSY ? spin_for(mutex) : result;
}

}  // namespace hardcap::detail
