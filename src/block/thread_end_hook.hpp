// The system's way to run a function when a thread ends. Each module has one hook, and it never
// allocates, as registering a thread_local destructor would.
#pragma once

#include <hardcap/core/config.hpp>

namespace hardcap::detail {

// For the one function that installs the hook.
HARDCAP_DETAIL_HIDDEN void set_up_once(void (*set_up)()) noexcept;

// False if the system has none to give.
HARDCAP_DETAIL_HIDDEN bool install_thread_end_hook(void (*on_end)(void* unused)) noexcept;
// False if the hook will not run for this thread.
HARDCAP_DETAIL_HIDDEN bool arm_thread_end_hook() noexcept;
HARDCAP_DETAIL_HIDDEN void remove_thread_end_hook() noexcept;

}  // namespace hardcap::detail
