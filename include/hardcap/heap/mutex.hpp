// The mutex of the buddy and general heaps. Beyond mutual exclusion, it must survive a fork while
// another thread holds it, and notice a signal handler or interrupt that enters the heap again.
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

// A tag: on bare metal, the application's critical section takes the place of a mutex.
struct interrupt_mask {};

#if HARDCAP_DETAIL_THREADS
using default_mutex = system_mutex;
#elif defined(__wasi__)
using default_mutex = no_mutex;
#else
using default_mutex = interrupt_mask;
#endif

// Reports why the mutex could not be acquired, and aborts. If this thread holds it already, it is
// released first.
[[noreturn, gnu::cold]] void abort_for(system_mutex::lock_result failure, system_mutex& mutex,
                                       const void* caller) noexcept;
[[noreturn, gnu::cold]] void abort_as_interrupted(const void* caller) noexcept;

// `Policy` is thread_safe, single_threaded, or the user's type with lock() and unlock().
//
// The usual way to survive a fork is to hold the mutex across it. That can deadlock here: fork goes
// on to acquire other mutexes (stdio's, and those of other libraries' fork handlers), and a thread
// that holds one of those may be waiting to allocate.
//
// So the mutex is not held, and the child may inherit a half-made update, exactly as if the
// updating thread had been killed. `state_` records that, and the next holder repairs the heap. The
// child sees each thread's stores up to some instruction and none after it, because a store to a
// page that fork has already shared waits until fork is done.
//
// The exception is a page that the kernel has pinned for I/O: fork copies it at once, and the child
// misses later stores to it. So in a child, a report of damage names that cause too.
template <class Policy>
class heap_mutex {
  using mutex_type = std::conditional_t<
      is_mutex<Policy>::value, Policy,
      std::conditional_t<std::is_same_v<Policy, single_threaded>, no_mutex, default_mutex>>;
  static constexpr bool masks = std::is_same_v<mutex_type, interrupt_mask>;

 public:
  // Acquires the mutex. Returns true if the last holder left in the middle of an update, and the
  // caller must then repair the heap. `caller` is the return address of the user's call.
  [[nodiscard]] bool lock(const void* caller) noexcept {
    if (HARDCAP_DETAIL_UNLIKELY(!watch_.no_fork_pending())) renew_in_a_child();
    const std::uint32_t mask = acquire(caller);
    const state found = state_;
    const bool is_unsound = HARDCAP_DETAIL_UNLIKELY(found != state::sound);
    // Without threads and forks, only an interrupt that the mutex did not keep out can find an
    // update under way.
    if (!HARDCAP_DETAIL_THREADS && is_unsound && found == state::updating)
      abort_as_interrupted(caller);
    state_ = state::updating;
    // Store the state first. Otherwise such an interrupt could overwrite mask_ and caller_ and go
    // unnoticed.
    compiler_barrier();
    if constexpr (masks) mask_ = mask;
    caller_ = caller;
    return is_unsound;
  }

  void unlock() noexcept { release(state::sound); }
  // Releases the mutex in the middle of an update, and leaves the repair to the next holder.
  void abandon() noexcept { release(state::abandoned); }

  // The `caller` that the present holder passed to lock().
  const void* caller() const noexcept { return caller_; }

  // In the child of a fork the mutex may belong to a thread that no longer exists, so renew()
  // constructs it afresh. A heap either passes every event to notify(), or calls renew() itself
  // before anything else in the child.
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
// A single thread needs no mutex, and only records the caller for reports.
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

// Releases `mutex` and then aborts, for a heap that finds damage or a bad pointer while holding it.
template <class Mutex>
[[noreturn]] void abandon_and_abort(Mutex& mutex, misuse kind, const void* pointer,
                                    const char* name) noexcept {
  const void* const caller = mutex.caller();
  mutex.abandon();
  abort_on(kind, pointer, name, caller);
}

// Like std::lock_guard, which not every freestanding library has. It passes an optional caller's
// address on to lock().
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
