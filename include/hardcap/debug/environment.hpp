// The environment variables that choose a heap's mode and inject failures.
#pragma once

#include <hardcap/debug/injection.hpp>

namespace hardcap {

/// What serves the requests to a `selectable_resource`. The environment variable `HARDCAP_ALLOC`
/// takes these names as its values.
enum class heap_mode {
  /// The wrapped resource. This is the default.
  bounded,
  /// The wrapped resource under a `debug_resource`, with a quarantine of 1,024 blocks and no guard
  /// bytes. Leaks are listed when it is destroyed or, for the global heap, at exit. A request that
  /// the wrapped resource refuses as `failure_reason::fragmented` is served by `malloc`, since the
  /// quarantine may be the cause.
  debug,
  /// The wrapped resource, whose statistics are printed when it is destroyed or, for the global
  /// heap, at exit.
  tracking,
  /// Whichever `malloc` is linked or preloaded, with no cap.
  system
};

namespace detail {

// These read HARDCAP_ALLOC, HARDCAP_FAIL_* and HARDCAP_ABORT_ON_OOM, in that order. A bad value
// prints the accepted forms and ends the program with status 1.
heap_mode mode_from_environment() noexcept;
failure_plan plan_from_environment() noexcept;
bool abort_on_oom_from_environment() noexcept;

}  // namespace detail
}  // namespace hardcap
