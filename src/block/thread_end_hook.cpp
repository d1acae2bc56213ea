#include "thread_end_hook.hpp"

#if HARDCAP_DETAIL_POSIX

#include <pthread.h>

namespace hardcap::detail {
namespace {

pthread_key_t hook_key{};

// glibc keeps the values of the first 32 keys in the thread, and calls calloc for the others.
bool never_allocates([[maybe_unused]] pthread_key_t key) noexcept {
#if defined(__GLIBC__)
  return key < 32;
#else
  return true;
#endif
}

}  // namespace

void set_up_once(void (*set_up)()) noexcept {
  static pthread_once_t once = PTHREAD_ONCE_INIT;
  pthread_once(&once, set_up);
}

bool install_thread_end_hook(void (*on_end)(void*)) noexcept {
  if (pthread_key_create(&hook_key, on_end) != 0) return false;
  if (never_allocates(hook_key)) return true;
  remove_thread_end_hook();
  return false;
}

// Any value but null will do.
bool arm_thread_end_hook() noexcept { return pthread_setspecific(hook_key, &hook_key) == 0; }

void remove_thread_end_hook() noexcept { pthread_key_delete(hook_key); }

}  // namespace hardcap::detail

#endif
