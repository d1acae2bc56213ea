// The thread-end hook for Windows, where it is a TLS callback. The loader calls a module's TLS
// callbacks at the end of every thread, however the thread was started, so there is nothing to arm.
#if defined(_WIN32)

#include <hardcap/platform/system.hpp>

#include "api.hpp"

namespace hardcap::detail {
namespace {

// Stored with release and loaded with acquire, so that the hook sees the data that was set up for
// it.
std::atomic<void (*)(void*)> end_hook{nullptr};

void NTAPI on_thread_event(void* /*module*/, DWORD event, void* /*reserved*/) {
  const auto hook = end_hook.load(std::memory_order_acquire);
  if (event == DLL_THREAD_DETACH && hook != nullptr) hook(nullptr);
}

// The linker sorts these sections by name. "XLY" puts this callback after the one that destroys
// thread_local variables, whose destructors may free memory.
__attribute__((section(".CRT$XLY"), used)) const PIMAGE_TLS_CALLBACK thread_callback =
    &on_thread_event;

BOOL CALLBACK run_set_up(INIT_ONCE* /*once*/, void* set_up, void** /*context*/) {
  (*static_cast<void (**)()>(set_up))();
  return TRUE;
}

}  // namespace

void set_up_once(void (*set_up)()) noexcept {
  static INIT_ONCE once = INIT_ONCE_STATIC_INIT;
  InitOnceExecuteOnce(&once, &run_set_up, &set_up, nullptr);
}

bool install_thread_end_hook(void (*hook)(void*), unsigned& /*key*/) noexcept {
  end_hook.store(hook, std::memory_order_release);
  return true;
}

void remove_thread_end_hook(unsigned /*key*/) noexcept {
  end_hook.store(nullptr, std::memory_order_release);
}

bool arm_thread_end_hook(unsigned /*key*/) noexcept { return true; }

}  // namespace hardcap::detail

#endif
