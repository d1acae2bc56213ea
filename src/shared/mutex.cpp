#include <pthread.h>

#include <cerrno>
#include <ctime>

#include <hardcap/shared/format.hpp>

#include "../core/spin.hpp"

namespace hardcap::detail {
namespace {

pthread_mutex_t* native(segment_header& header) noexcept {
  static_assert(sizeof(pthread_mutex_t) <= sizeof header.mutex);
  return reinterpret_cast<pthread_mutex_t*>(header.mutex.data());
}

// A waiter that is killed just after being woken can take the wake-up with it, so nobody sleeps
// for long without looking again.
[[gnu::noinline]] int wait_for(pthread_mutex_t* mutex) noexcept {
  constexpr long second = 1'000'000'000;
  for (;;) {
    timespec deadline{};
    clock_gettime(CLOCK_REALTIME, &deadline);
    deadline.tv_nsec += second / 50;
    deadline.tv_sec += deadline.tv_nsec / second;
    deadline.tv_nsec %= second;
    const int result = pthread_mutex_timedlock(mutex, &deadline);
    if (result != ETIMEDOUT) return result;
  }
}

}  // namespace

int initialise_mutex(segment_header& header) noexcept {
  pthread_mutexattr_t attributes;
  pthread_mutexattr_init(&attributes);
  pthread_mutexattr_setpshared(&attributes, PTHREAD_PROCESS_SHARED);
  pthread_mutexattr_setrobust(&attributes, PTHREAD_MUTEX_ROBUST);
  const int error = pthread_mutex_init(native(header), &attributes);
  pthread_mutexattr_destroy(&attributes);
  return error;
}

void lock_mutex(segment_header& header) noexcept {
  int result = try_briefly(native(header));
  if (result == EBUSY) result = wait_for(native(header));
  // Whether the data needs repair is recorded in the data, so the mutex can be declared sound now.
  if (result == EOWNERDEAD) result = pthread_mutex_consistent(native(header));
  if (result != 0) abort_with("hardcap: the shared segment's mutex was overwritten.");
}

void unlock_mutex(segment_header& header) noexcept { pthread_mutex_unlock(native(header)); }

}  // namespace hardcap::detail
