// The lock for the parts of the library that are not lock-free.
#pragma once

#include <array>
#include <cstdint>

#include <hardcap/core/resource.hpp>

namespace hardcap::detail {

// With threads, a mutex whose waiters sleep, and lend the holder their priority where POSIX offers
// that. On bare metal, the application's critical section.
class system_mutex {
 public:
  system_mutex() noexcept;
  system_mutex(const system_mutex&) = delete;
  system_mutex& operator=(const system_mutex&) = delete;
  ~system_mutex();

  void lock() noexcept;
  void unlock() noexcept;

 private:
  [[maybe_unused]] alignas(
      std::uint64_t) std::array<unsigned char, HARDCAP_DETAIL_THREADS ? 64 : 8> storage_{};
};

struct no_mutex {
  static void lock() noexcept {}
  static void unlock() noexcept {}
};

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

// Holds `mutex` across a fork, so that the child never inherits a half-made update.
template <class Mutex>
void hold_across_fork(Mutex& mutex, process_event event) noexcept {
  if (event == process_event::before_fork) mutex.lock();
  if (event == process_event::after_fork_in_parent) mutex.unlock();
  // The child's thread has a new identity and could not unlock, so it starts afresh.
  if (event == process_event::after_fork_in_child) ::new (static_cast<void*>(&mutex)) Mutex{};
}

// Lets another thread run, even one of lower priority.
void sleep_briefly() noexcept;

}  // namespace hardcap::detail
