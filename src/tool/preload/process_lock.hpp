// The one lock of the preloaded library. Take the loader's lock before it, never after.
//
// Nobody holds it across a fork, for the reasons that heap/mutex.hpp gives. It lies in a page
// that the kernel zeroes in the child, which so learns of the fork before any fork handler runs.
#pragma once

#include "side_stack.hpp"

namespace hardcap::tool {

// False if there is no memory for it.
bool prepare_process_lock() noexcept;

// Whether this process was forked since it loaded the library.
bool is_forked() noexcept;

class process_lock {
 public:
  process_lock() noexcept;
  ~process_lock();

  // False if a signal handler has interrupted the holder.
  explicit operator bool() const noexcept { return is_held_; }

  // Whether the process has its own memory for results. A child may have inherited half an update.
  static bool& has_own_results() noexcept;
  // For a fork handler: the fork came from a signal handler that interrupted the holder.
  static bool is_held_by_this_thread() noexcept;

 private:
  asynchronous_cancellation_deferred not_cancelled_;
  bool is_held_;
};

}  // namespace hardcap::tool
