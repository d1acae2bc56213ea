#include <hardcap/platform/system.hpp>

#if HARDCAP_DETAIL_POSIX

#include <pthread.h>

#include "spin.hpp"

namespace hardcap::detail {
namespace {

// The kernel hands a priority-inheriting mutex to a sleeping waiter, and nobody else can have it
// until that one runs. With more threads than cores, each call would then cost a context switch.
//
// So ordinary waiters sleep on `queue`, and only its holder polls `guard`, which a running thread
// can take at any time. A real-time waiter sleeps on `guard` itself. Both mutexes inherit priority,
// and the poller sleeps on `guard` in the end. So an ordinary waiter that has been lent a real-time
// priority passes it on as well.
struct mutex_pair {
  pthread_mutex_t guard;
  pthread_mutex_t queue;
};

mutex_pair& native(void* storage) noexcept { return *static_cast<mutex_pair*>(storage); }

void initialise(pthread_mutex_t* mutex) noexcept {
  pthread_mutexattr_t attributes;
  pthread_mutexattr_init(&attributes);
  pthread_mutexattr_settype(&attributes, PTHREAD_MUTEX_ERRORCHECK);
  pthread_mutexattr_setprotocol(&attributes, PTHREAD_PRIO_INHERIT);
  // Without priority inheritance a waiter still sleeps, so a preempted holder gets to run.
  if (pthread_mutex_init(mutex, &attributes) != 0) pthread_mutex_init(mutex, nullptr);
  pthread_mutexattr_destroy(&attributes);
}

// Where it cannot tell, it says no: that only delays the lending of a priority.
bool is_real_time_thread() noexcept {
  int policy = -1;
#if defined(__linux__)
  // glibc's pthread_getschedparam() misses changes from outside, and musl lacks this one.
  const errno_keeper kept;
  policy = sched_getscheduler(0) & ~SCHED_RESET_ON_FORK;
  if (policy == SCHED_BATCH || policy == SCHED_IDLE) return false;
#endif
  sched_param unused{};
  if (policy < 0 && pthread_getschedparam(pthread_self(), &policy, &unused) != 0) return false;
  return policy != SCHED_OTHER;
}

// Returns as pthread_mutex_lock does.
[[gnu::noinline]] int wait_for(mutex_pair& mutexes) noexcept {
  constexpr int most_naps = 40;
  // Locking the queue fails if a signal handler has interrupted its holder.
  if (is_real_time_thread() || pthread_mutex_lock(&mutexes.queue) != 0)
    return pthread_mutex_lock(&mutexes.guard);
  int result = pthread_mutex_trylock(&mutexes.guard);
  for (int nap = 0; result == EBUSY && nap < most_naps; ++nap) {
    sleep_briefly();
    result = pthread_mutex_trylock(&mutexes.guard);
  }
  if (result == EBUSY) result = pthread_mutex_lock(&mutexes.guard);
  pthread_mutex_unlock(&mutexes.queue);
  return result;
}

}  // namespace

system_mutex::system_mutex() noexcept {
  static_assert(sizeof(mutex_pair) <= sizeof(storage_));
  initialise(&native(storage_.data()).guard);
  initialise(&native(storage_.data()).queue);
}

system_mutex::~system_mutex() {
  pthread_mutex_destroy(&native(storage_.data()).guard);
  pthread_mutex_destroy(&native(storage_.data()).queue);
}

system_mutex::lock_result system_mutex::lock() noexcept {
  mutex_pair& mutexes = native(storage_.data());
  int error = try_briefly(&mutexes.guard);
  if (error == EBUSY) error = wait_for(mutexes);
  if (HARDCAP_DETAIL_LIKELY(error == 0)) return lock_result::taken;
  return error == EDEADLK ? lock_result::held_by_this_thread : lock_result::damaged;
}

// It fails only in the child of a fork that a signal handler made in the middle of a call. The
// mutex may then bear the number of the thread in the parent.
void system_mutex::unlock() noexcept {
  pthread_mutex_t* guard = &native(storage_.data()).guard;
  if (pthread_mutex_unlock(guard) != 0) initialise(guard);
}

}  // namespace hardcap::detail

#endif
