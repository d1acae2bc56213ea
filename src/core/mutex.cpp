#include <hardcap/core/mutex.hpp>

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

pthread_mutex_t* native(void* storage) noexcept { return static_cast<pthread_mutex_t*>(storage); }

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

}  // namespace

system_mutex::system_mutex() noexcept {
  static_assert(sizeof(pthread_mutex_t) <= sizeof(storage_));
  initialise(native(storage_.data()));
}

system_mutex::~system_mutex() { pthread_mutex_destroy(native(storage_.data())); }

void system_mutex::lock() noexcept {
  pthread_mutex_t* mutex = native(storage_.data());
  int error = try_briefly(mutex);
  if (error == EBUSY) error = pthread_mutex_lock(mutex);
  if (error != 0) abort_for(error, mutex);
}

// It fails only in the child of a fork that a signal handler made in the middle of a call. The
// mutex may then bear the number of the thread in the parent.
void system_mutex::unlock() noexcept {
  if (pthread_mutex_unlock(native(storage_.data())) != 0) initialise(native(storage_.data()));
}

void sleep_briefly() noexcept {
  [[maybe_unused]] const cancellation_deferred uninterrupted;
  std::this_thread::sleep_for(std::chrono::microseconds{50});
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
