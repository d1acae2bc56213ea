#pragma once

#include <hardcap/core/resource.hpp>

#if HARDCAP_DETAIL_POSIX
#include <pthread.h>
#endif

namespace hardcap::detail {

// From now on `Listener` hears of each fork, where there is such a thing.
template <void (*Listener)(process_event) noexcept>
HARDCAP_DETAIL_HIDDEN void watch_forks() noexcept {
#if HARDCAP_DETAIL_POSIX
  pthread_atfork([] { Listener(process_event::before_fork); },
                 [] { Listener(process_event::after_fork_in_parent); },
                 [] { Listener(process_event::after_fork_in_child); });
#endif
}

}  // namespace hardcap::detail
