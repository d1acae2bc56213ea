#include <hardcap/heap/mutex.hpp>

#include <cstring>

#include <hardcap/core/interruptions.hpp>

#if HARDCAP_DETAIL_POSIX
#include <pthread.h>
#include <unistd.h>

#include <chrono>
#include <thread>

#include "spin.hpp"
#endif

namespace hardcap::detail {

bool released_on_abort::is_held(const void* heap) noexcept {
  for (const released_on_abort* each = innermost::get(); each != nullptr; each = each->outer_) {
    if (each->heap_ == heap) return true;
  }
  return false;
}

// A test framework may jump out of the abort and go on, so nothing may be left to point here.
void released_on_abort::release_all() noexcept {
  released_on_abort* each = innermost::get();
  if (each != nullptr) clear_thread_word(variable_number::held_mutexes);
  for (; each != nullptr; each = each->outer_) each->release_(each->heap_);
}

#if HARDCAP_DETAIL_POSIX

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

[[noreturn, gnu::cold]] void abort_for(int error, pthread_mutex_t* mutex) noexcept {
  if (error != EDEADLK) {
    abort_with("hardcap: cannot take the heap's mutex. Was the resource destroyed or overwritten?");
  }
  pthread_mutex_unlock(mutex);
  abort_with(
      "hardcap: a signal handler interrupted a heap that has a mutex, and then used it. Give the "
      "handler a thread_safe pool or a linear arena.");
}

// Where it cannot tell, it says no: that only delays the lending of a priority.
bool is_real_time_thread() noexcept {
  int policy = -1;
#if defined(__linux__)
  // glibc's pthread_getschedparam() misses changes from outside, and musl lacks this one.
  const int saved_errno = errno;
  policy = sched_getscheduler(0) & ~SCHED_RESET_ON_FORK;
  errno = saved_errno;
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

void system_mutex::lock() noexcept {
  mutex_pair& mutexes = native(storage_.data());
  int error = try_briefly(&mutexes.guard);
  if (error == EBUSY) error = wait_for(mutexes);
  if (error != 0) abort_for(error, &mutexes.guard);
}

// It fails only in the child of a fork that a signal handler made in the middle of a call. The
// mutex may then bear the number of the thread in the parent.
void system_mutex::unlock() noexcept {
  pthread_mutex_t* guard = &native(storage_.data()).guard;
  if (pthread_mutex_unlock(guard) != 0) initialise(guard);
}

void sleep_briefly() noexcept {
  const int saved_errno = errno;
  {
    [[maybe_unused]] const cancellation_deferred uninterrupted;
    std::this_thread::sleep_for(std::chrono::microseconds{50});
  }
  errno = saved_errno;
}

#elif !HARDCAP_DETAIL_THREADS

system_mutex::system_mutex() noexcept = default;
system_mutex::~system_mutex() = default;

// WASI runs one thread and has no interrupts.
void system_mutex::lock() noexcept {
#if !defined(__wasi__)
  const std::uint32_t saved = hardcap_enter_critical();
  std::memcpy(storage_.data(), &saved, sizeof saved);
#endif
}

void system_mutex::unlock() noexcept {
#if !defined(__wasi__)
  std::uint32_t saved = 0;
  std::memcpy(&saved, storage_.data(), sizeof saved);
  hardcap_exit_critical(saved);
#endif
}

void sleep_briefly() noexcept {}

#endif

}  // namespace hardcap::detail
