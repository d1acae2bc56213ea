// The system's way to run a function when a thread ends. Each module has one hook, and it never
// allocates, as registering a thread_local destructor would.
#pragma once

#include <hardcap/base/config.hpp>

#if HARDCAP_DETAIL_POSIX
#include <pthread.h>
#endif

namespace hardcap::detail {

// For the one function that installs the hook.
HARDCAP_DETAIL_HIDDEN void set_up_once(void (*set_up)()) noexcept;

class thread_end_hook {
 public:
  // False if the system has none to give.
  HARDCAP_DETAIL_HIDDEN bool install(void (*on_end)(void* unused)) noexcept;
  HARDCAP_DETAIL_HIDDEN void remove() const noexcept;
  // False if the hook will not run for this thread. Another module's code may call it.
  bool arm() const noexcept;

#if HARDCAP_DETAIL_POSIX
 private:
  pthread_key_t key_{};
#endif
};

}  // namespace hardcap::detail
