// The lock of a heap that is not lock-free.
#pragma once

#include <new>

#include <hardcap/core/policies.hpp>
#include <hardcap/heap/misuse.hpp>
#include <hardcap/platform/forks.hpp>
#include <hardcap/platform/system.hpp>
#include <hardcap/process/state.hpp>

namespace hardcap::detail {

struct no_mutex {
  static void lock() noexcept {}
  static void unlock() noexcept {}
};

// Stands for the application's critical section.
struct interrupt_mask {};

#if HARDCAP_DETAIL_THREADS
using default_mutex = system_mutex;
#elif defined(__wasi__)
using default_mutex = no_mutex;
#else
using default_mutex = interrupt_mask;
#endif

// Lets go of the mutex if this thread holds it.
[[noreturn, gnu::cold]] void abort_for(system_mutex::lock_result failure, system_mutex& mutex,
                                       const void* caller) noexcept;
[[noreturn, gnu::cold]] void abort_as_interrupted(const void* caller) noexcept;

// `Lock` is a heap's argument: a policy, or a type with lock() and unlock().
//
// Nobody holds it across a fork, since that would deadlock with any lock that fork takes later and
// under which someone allocates: those of other libraries' fork handlers, and stdio's. So the child
// may inherit a half-made update, exactly as if the updating thread had been killed, and the next
// holder is told to repair it. Each thread's stores reach the child up to some instruction, since a
// store to a page that fork has already shared waits until fork is done. The exception is a page
// that the kernel has pinned for I/O: fork copies it at once, and the child misses later stores. So
// in a child, a report of damage names that cause too.
template <class Lock>
class heap_mutex {
  using mutex_type =
      std::conditional_t<std::is_same_v<Lock, thread_safe>, default_mutex,
                         std::conditional_t<std::is_same_v<Lock, single_threaded>, no_mutex, Lock>>;
  static constexpr bool masks = std::is_same_v<mutex_type, interrupt_mask>;

 public:
  // True if the last holder left in the middle of an update. `caller` is as in an incident.
  [[nodiscard]] bool lock(const void* caller) noexcept {
    if (HARDCAP_DETAIL_UNLIKELY(!watch_.is_quiet())) renew_in_a_child();
    const std::uint32_t mask = acquire(caller);
    const state found = state_;
    const bool is_unsound = HARDCAP_DETAIL_UNLIKELY(found != state::sound);
    // Without threads and forks, only an interrupt that the lock does not keep out finds it so.
    if (!HARDCAP_DETAIL_THREADS && is_unsound && found == state::updating)
      abort_as_interrupted(caller);
    state_ = state::updating;
    // After the state, or such an interrupt could replace these with its own and go unnoticed.
    compiler_barrier();
    if constexpr (masks) mask_ = mask;
    caller_ = caller;
    return is_unsound;
  }

  void unlock() noexcept { release(state::sound); }
  // Unlocks, and leaves the repair to the next holder.
  void abandon() noexcept { release(state::abandoned); }

  // The holder's.
  const void* caller() const noexcept { return caller_; }

  // Its owner passes on each event to notify(), or else calls renew() first thing in a child.
  void notify(process_event event) noexcept {
    if (watch_.must_renew_after(event)) renew();
  }
  void renew() noexcept {
    ::new (static_cast<void*>(&mutex_)) mutex_type{};
    if constexpr (HARDCAP_DETAIL_POSIX)
      this_process().is_child_of_a_fork.store(may_have_had_threads(), std::memory_order_relaxed);
    watch_.finish_renewal();
  }

 private:
  enum class state : unsigned char { sound, updating, abandoned };

  std::uint32_t acquire([[maybe_unused]] const void* caller) noexcept {
    if constexpr (masks) {
      return hardcap_enter_critical();
    } else if constexpr (std::is_same_v<mutex_type, system_mutex>) {
      const system_mutex::lock_result result = mutex_.lock();
      if (result != system_mutex::lock_result::taken) abort_for(result, mutex_, caller);
    } else {
      mutex_.lock();
    }
    return 0;
  }

  void release(state left) noexcept {
    [[maybe_unused]] const std::uint32_t mask = mask_;
    compiler_barrier();
    state_ = left;
    if constexpr (masks) {
      hardcap_exit_critical(mask);
    } else {
      mutex_.unlock();
    }
  }

  [[gnu::cold, gnu::noinline]] void renew_in_a_child() noexcept {
    if (watch_.must_renew()) renew();
  }

  fork_watch watch_;
  state state_ = state::sound;
  std::uint32_t mask_ = 0;
  const void* caller_ = nullptr;
  mutex_type mutex_;
};

#if HARDCAP_DETAIL_THREADS
// One thread pays for nothing but the caller.
template <>
class heap_mutex<single_threaded> {
 public:
  bool lock(const void* caller) noexcept { return caller_ = caller, false; }
  static void unlock() noexcept {}
  static void abandon() noexcept {}
  const void* caller() const noexcept { return caller_; }
  static void notify(process_event /*event*/) noexcept {}

 private:
  const void* caller_ = nullptr;
};
#endif

// For a heap that finds damage or a bad pointer while it holds `mutex`.
template <class Mutex>
[[noreturn]] void abandon_and_abort(Mutex& mutex, misuse kind, const void* pointer,
                                    const char* name) noexcept {
  const void* const caller = mutex.caller();
  mutex.abandon();
  abort_on(kind, pointer, name, caller);
}

// std::lock_guard, which not every freestanding library has. It passes any caller on to lock().
template <class Mutex>
class mutex_guard : immovable {
 public:
  template <class... Caller>
  explicit mutex_guard(Mutex& mutex, Caller... caller) noexcept : mutex_{mutex} {
    mutex_.lock(caller...);
  }
  ~mutex_guard() { mutex_.unlock(); }

 private:
  Mutex& mutex_;
};

}  // namespace hardcap::detail
