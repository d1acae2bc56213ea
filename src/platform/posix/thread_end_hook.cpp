// The thread-end hook for POSIX, where it is the destructor of a pthread key.
#include <hardcap/platform/system.hpp>

#if HARDCAP_DETAIL_POSIX

#include <pthread.h>

namespace hardcap::detail {

void set_up_once(void (*set_up)()) noexcept {
  static pthread_once_t once = PTHREAD_ONCE_INIT;
  pthread_once(&once, set_up);
}

bool install_thread_end_hook(void (*hook)(void*), unsigned& key) noexcept {
  pthread_key_t created{};
  if (pthread_key_create(&created, hook) != 0) return false;
  key = narrow<unsigned>(created);
#if defined(__GLIBC__)
  // glibc stores the values of the first 32 keys in the thread's control block. For any other key,
  // pthread_setspecific would call calloc.
  if (key >= 32) return remove_thread_end_hook(key), false;
#endif
  return true;
}

void remove_thread_end_hook(unsigned key) noexcept {
  pthread_key_delete(narrow<pthread_key_t>(key));
}

// A key's destructor runs for each thread whose value is not null.
bool arm_thread_end_hook(unsigned key) noexcept {
  return pthread_setspecific(narrow<pthread_key_t>(key), pointer_at(1)) == 0;
}

}  // namespace hardcap::detail

#endif
