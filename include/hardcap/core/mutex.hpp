// The lock for the parts of the library that are not lock-free.
#pragma once

#include <array>
#include <cstdint>

#include <hardcap/core/resource.hpp>
#include <hardcap/core/state.hpp>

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

  // Fork handlers that were registered earlier run while the forking thread holds the mutex, and
  // may allocate. While this is set, that thread passes lock() and unlock() freely.
  void let_holder_pass(bool passes) noexcept {
    passing_thread_.store(passes ? &this_thread() : nullptr, std::memory_order_relaxed);
  }

 private:
  // Relaxed: only the thread that stored its own address can find it here.
  bool is_passing() const noexcept {
    return passing_thread_.load(std::memory_order_relaxed) == &this_thread();
  }

  atomic_cell<const thread_state*> passing_thread_{nullptr};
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
  if constexpr (std::is_same_v<Mutex, system_mutex>) {
    if (event != process_event::exit) mutex.let_holder_pass(event == process_event::before_fork);
  }
  if (event == process_event::after_fork_in_parent) mutex.unlock();
  // The child's thread has a new identity and could not unlock, so it starts afresh.
  if (event == process_event::after_fork_in_child) ::new (static_cast<void*>(&mutex)) Mutex{};
}

// Lets another thread run, even one of lower priority.
void sleep_briefly() noexcept;

}  // namespace hardcap::detail
