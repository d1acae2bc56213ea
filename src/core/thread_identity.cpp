#include <hardcap/platform/thread_identity.hpp>

#if HARDCAP_DETAIL_POSIX

#include <pthread.h>

#include <algorithm>
#include <cstring>

namespace hardcap::detail {
namespace {

// Through a volatile pointer, so that not even link-time optimisation reuses an earlier result.
pthread_t this_thread() noexcept {
  pthread_t (*volatile const ask)() = &pthread_self;
  return ask();
}

}  // namespace

std::uintptr_t native_thread_identity() noexcept {
  const pthread_t self = this_thread();
  std::uintptr_t identity = 0;
  std::memcpy(&identity, &self, std::min(sizeof identity, sizeof(pthread_t)));
  return identity;
}

#if defined(__linux__)
// The kernel defines a thread's clock as the complement of its id, above three bits of flags.
int kernel_thread_id() noexcept {
  clockid_t clock = 0;
  pthread_getcpuclockid(this_thread(), &clock);
  return ~clock / 8;
}
#endif

}  // namespace hardcap::detail

#endif
