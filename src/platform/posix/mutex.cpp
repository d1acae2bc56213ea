// system_mutex for POSIX.
//
// A real-time thread needs priority inheritance, but that makes a contended mutex slow for ordinary
// threads. The kernel hands such a mutex directly to a sleeping waiter, and no other thread can
// have it until that waiter runs. With more threads than cores, each call would cost a context
// switch.
//
// So there are two mutexes. `primary` protects the data. Ordinary waiters sleep on `queue` instead,
// and the one that holds `queue` polls `primary`, which any running thread can therefore acquire at
// once. A real-time waiter sleeps on `primary` itself. Both mutexes inherit priority, and the
// polling thread sleeps on `primary` after a bounded time. So an ordinary waiter that has inherited
// a real-time priority passes that on too.
#include <hardcap/platform/system.hpp>

#if HARDCAP_DETAIL_POSIX

#include <pthread.h>

#include "spin.hpp"

namespace hardcap::detail {
namespace {

struct mutex_pair {
  pthread_mutex_t primary;
  pthread_mutex_t queue;
};

mutex_pair& native(void* storage) noexcept { return *static_cast<mutex_pair*>(storage); }

void initialise(pthread_mutex_t* mutex) noexcept {
  pthread_mutexattr_t attributes;
  pthread_mutexattr_init(&attributes);
  pthread_mutexattr_settype(&attributes, PTHREAD_MUTEX_ERRORCHECK);
  pthread_mutexattr_setprotocol(&attributes, PTHREAD_PRIO_INHERIT);
  // Falls back to a default mutex. Its waiters still sleep, so a preempted holder still gets to
  // run.
  if (pthread_mutex_init(mutex, &attributes) != 0) pthread_mutex_init(mutex, nullptr);
  pthread_mutexattr_destroy(&attributes);
}

// Returns false if it cannot tell, which only delays priority inheritance.
bool is_real_time_thread() noexcept {
  int policy = -1;
#if defined(__linux__)
  // sched_getscheduler() is tried first, because glibc's pthread_getschedparam() misses changes
  // made from outside the process. musl does not implement it, so the other call is the fallback.
  const errno_keeper kept;
  policy = sched_getscheduler(0) & ~SCHED_RESET_ON_FORK;
  if (policy == SCHED_BATCH || policy == SCHED_IDLE) return false;
#endif
  sched_param unused{};
  if (policy < 0 && pthread_getschedparam(pthread_self(), &policy, &unused) != 0) return false;
  return policy != SCHED_OTHER;
}

// Acquires `primary` when it is contended. Returns what pthread_mutex_lock would.
[[gnu::noinline]] int wait_for(mutex_pair& mutexes) noexcept {
  constexpr int most_sleeps = 40;
  // Acquiring `queue` fails if this is a signal handler that has interrupted the holder of `queue`.
  if (is_real_time_thread() || pthread_mutex_lock(&mutexes.queue) != 0)
    return pthread_mutex_lock(&mutexes.primary);
  int result = pthread_mutex_trylock(&mutexes.primary);
  for (int sleeps = 0; result == EBUSY && sleeps < most_sleeps; ++sleeps) {
    sleep_briefly();
    result = pthread_mutex_trylock(&mutexes.primary);
  }
  if (result == EBUSY) result = pthread_mutex_lock(&mutexes.primary);
  pthread_mutex_unlock(&mutexes.queue);
  return result;
}

}  // namespace

system_mutex::system_mutex() noexcept {
  static_assert(sizeof(mutex_pair) <= sizeof(storage_));
  initialise(&native(storage_.data()).primary);
  initialise(&native(storage_.data()).queue);
}

system_mutex::~system_mutex() {
  pthread_mutex_destroy(&native(storage_.data()).primary);
  pthread_mutex_destroy(&native(storage_.data()).queue);
}

system_mutex::lock_result system_mutex::lock() noexcept {
  mutex_pair& mutexes = native(storage_.data());
  int error = try_briefly(&mutexes.primary);
  if (error == EBUSY) error = wait_for(mutexes);
  if (HARDCAP_DETAIL_LIKELY(error == 0)) return lock_result::taken;
  return error == EDEADLK ? lock_result::held_by_this_thread : lock_result::damaged;
}

// Releasing fails only in the child of a fork that a signal handler made while this thread held the
// mutex. The mutex then still has the thread's id from the parent, so it is initialised anew.
void system_mutex::unlock() noexcept {
  pthread_mutex_t* primary = &native(storage_.data()).primary;
  if (pthread_mutex_unlock(primary) != 0) initialise(primary);
}

}  // namespace hardcap::detail

#endif
