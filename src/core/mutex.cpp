#include <hardcap/core/mutex.hpp>

#include <cstring>

#if HARDCAP_DETAIL_THREADS
#include <pthread.h>
#include <unistd.h>

#include <chrono>
#include <thread>

#include "spin.hpp"
#endif

namespace hardcap::detail {

#if HARDCAP_DETAIL_THREADS

namespace {
pthread_mutex_t* native(void* storage) noexcept { return static_cast<pthread_mutex_t*>(storage); }
}  // namespace

system_mutex::system_mutex() noexcept {
  static_assert(sizeof(pthread_mutex_t) <= sizeof(storage_));
#if HARDCAP_DETAIL_POSIX
  pthread_mutexattr_t attributes;
  pthread_mutexattr_init(&attributes);
  pthread_mutexattr_setprotocol(&attributes, PTHREAD_PRIO_INHERIT);
  const int error = pthread_mutex_init(native(storage_.data()), &attributes);
  pthread_mutexattr_destroy(&attributes);
  if (error == 0) return;
#endif
  // Without priority inheritance a waiter still sleeps, so a preempted holder gets to run.
  pthread_mutex_init(native(storage_.data()), nullptr);
}

system_mutex::~system_mutex() { pthread_mutex_destroy(native(storage_.data())); }

void system_mutex::lock() noexcept {
  if (is_passing()) return;
  pthread_mutex_t* mutex = native(storage_.data());
  if (try_briefly(mutex) != 0 && pthread_mutex_lock(mutex) != 0) {
    abort_with("hardcap: cannot take the heap's mutex. Was the resource destroyed or overwritten?");
  }
}

void system_mutex::unlock() noexcept {
  if (!is_passing()) pthread_mutex_unlock(native(storage_.data()));
}

void sleep_briefly() noexcept { std::this_thread::sleep_for(std::chrono::microseconds{50}); }

#else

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
