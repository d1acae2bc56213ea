// The *recorder mutex*, the one mutex that guards the recorder's state in a process. A thread that
// needs the loader's mutex too must acquire that one first.
//
// No fork handler acquires it for the duration of a fork, since that could deadlock (see
// heap/mutex.hpp). So another thread may hold it at the moment of a fork. It therefore lies in a
// page that the kernel zeroes in the child (MADV_WIPEONFORK). That releases the mutex, and tells
// the child of the fork before any fork handler runs.
#pragma once

#include "scratch_stack.hpp"

namespace hardcap::tool {

// Maps the mutex's page. Returns false if there is no memory, or the kernel cannot wipe it on fork.
bool prepare_recorder_mutex() noexcept;

// Whether this process is the child of a fork, and has not called exec since.
bool is_forked() noexcept;

// Holds the recorder mutex for its lifetime. If the thread is already inside another guard, as when
// a signal handler allocates, waiting would deadlock. The new guard then holds nothing.
class mutex_guard {
 public:
  mutex_guard() noexcept;
  ~mutex_guard();

  // Whether this guard has acquired the mutex.
  explicit operator bool() const noexcept { return is_held_; }

  // Whether this process has set up its own memory for results. A fork clears the flag, because the
  // child has inherited its parent's memory, perhaps in the middle of an update.
  static bool& has_own_results() noexcept;
  // In a fork handler, true means that the fork came from a signal handler which interrupted the
  // holder of the mutex.
  static bool is_held_by_this_thread() noexcept;

 private:
  asynchronous_cancellation_deferred not_cancelled_;
  bool is_held_;
};

}  // namespace hardcap::tool
