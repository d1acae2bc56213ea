#include <hardcap/core/asymmetric_fence.hpp>

#if defined(__linux__)
#include <linux/membarrier.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cerrno>
#endif

namespace hardcap::detail {

#if defined(__linux__)

namespace {

bool membarrier(int command) noexcept {
  const int saved_errno = errno;
  const bool is_done = ::syscall(SYS_membarrier, command, 0, 0) == 0;
  errno = saved_errno;
  return is_done;
}

}  // namespace

// The child of a fork inherits the registration.
bool asymmetric_fence::prepare() noexcept {
  return membarrier(MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED);
}

bool asymmetric_fence::heavy() noexcept { return membarrier(MEMBARRIER_CMD_PRIVATE_EXPEDITED); }

#elif !defined(_WIN32)

// With threads, the light fence is a whole one here.
bool asymmetric_fence::prepare() noexcept { return true; }

bool asymmetric_fence::heavy() noexcept {
  light();
  return true;
}

#endif

}  // namespace hardcap::detail
