#include <hardcap/core/thread_identity.hpp>

#if HARDCAP_DETAIL_POSIX

#include <pthread.h>

#include <algorithm>
#include <cstring>

namespace hardcap::detail {

std::uintptr_t native_thread_identity() noexcept {
  const pthread_t self = pthread_self();
  std::uintptr_t identity = 0;
  std::memcpy(&identity, &self, std::min(sizeof identity, sizeof(pthread_t)));
  return identity;
}

#if defined(__linux__)
// The kernel defines a thread's clock as the complement of its id, above three bits of flags.
int kernel_thread_id() noexcept {
  clockid_t clock = 0;
  pthread_getcpuclockid(pthread_self(), &clock);
  return ~clock / 8;
}
#endif

}  // namespace hardcap::detail

#endif
