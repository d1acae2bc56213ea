// The locks for the parts of the library that are not lock-free.
#pragma once

#include <array>
#include <cstdint>

#include <hardcap/core/resource.hpp>
#include <hardcap/process/thread_variable.hpp>

namespace hardcap::detail {

// With threads, a mutex whose waiters sleep, and lend the holder their priority where POSIX offers
// that. On bare metal, the application's critical section.
class system_mutex {
 public:
  system_mutex() noexcept;
  system_mutex(const system_mutex&) = delete;
  system_mutex& operator=(const system_mutex&) = delete;
  ~system_mutex();

  // Aborts if this thread holds it already.
  void lock() noexcept;
  void unlock() noexcept;

 private:
  [[maybe_unused]] alignas(
      std::uint64_t) std::array<unsigned char, HARDCAP_DETAIL_THREADS ? 128 : 8> storage_{};
};

struct no_mutex {
  static void lock() noexcept {}
  static void unlock() noexcept {}
};

// What a heap's `Lock` argument stands for.
template <class Lock>
using mutex_for =
    std::conditional_t<std::is_same_v<Lock, thread_safe>, system_mutex,
                       std::conditional_t<std::is_same_v<Lock, single_threaded>, no_mutex, Lock>>;

// std::lock_guard, which not every freestanding library has.
template <class Mutex>
class holding {
 public:
  explicit holding(Mutex& mutex) noexcept : mutex_{mutex} { mutex_.lock(); }
  holding(const holding&) = delete;
  holding& operator=(const holding&) = delete;
  ~holding() { mutex_.unlock(); }

 private:
  Mutex& mutex_;
};

// No heap's mutex is held at an abort, since a handler of SIGABRT may allocate. A heap that aborts
// by itself lets go first. One that calls other code under its mutex has one of these meanwhile.
class released_on_abort {
 public:
  using release_function = void (*)(const void* heap) noexcept;

  released_on_abort(const void* heap, release_function release) noexcept
      : heap_{heap}, release_{release} {}

  // Whether this thread has one for `heap`.
  static bool is_held(const void* heap) noexcept;
  static void release_all() noexcept;

 private:
  using innermost = thread_variable<released_on_abort*, variable_number::held_mutexes>;

  const void* heap_;
  release_function release_;
  released_on_abort* outer_ = innermost::get();
  innermost::scope scope_{this};
};

// Lets another thread run, even one of lower priority. Keeps errno.
void sleep_briefly() noexcept;

}  // namespace hardcap::detail
