#include "../thread_end_hook.hpp"

#if HARDCAP_DETAIL_POSIX

namespace hardcap::detail {
namespace {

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

bool thread_end_hook::install(void (*on_end)(void*)) noexcept {
  if (pthread_key_create(&key_, on_end) != 0) return false;
  if (never_allocates(key_)) return true;
  remove();
  return false;
}

// Any value but null will do.
bool thread_end_hook::arm() const noexcept { return pthread_setspecific(key_, this) == 0; }

void thread_end_hook::remove() const noexcept { pthread_key_delete(key_); }

}  // namespace hardcap::detail

#endif
