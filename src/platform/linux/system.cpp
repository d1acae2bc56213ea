// The parts of the platform interface that are specific to Linux.
#if defined(__linux__)

#include "system.hpp"

#include <linux/membarrier.h>
#include <pthread.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cerrno>

#include <hardcap/platform/system.hpp>
#include <hardcap/platform/thread_identity.hpp>

namespace hardcap::detail {
namespace {

bool membarrier(int command) noexcept {
  const errno_keeper kept;
  return ::syscall(SYS_membarrier, command, 0, 0) == 0;
}

}  // namespace

// The child of a fork inherits the registration, so it need not prepare again.
bool asymmetric_fence::prepare() noexcept {
  return membarrier(MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED);
}

bool asymmetric_fence::heavy() noexcept { return membarrier(MEMBARRIER_CMD_PRIVATE_EXPEDITED); }

bool wipe_on_fork(void* start, std::size_t bytes) noexcept {
  return madvise(start, bytes, MADV_WIPEONFORK) == 0;
}

// gettid() would be a system call. The C library has the id cached, and reveals it in the id of the
// thread's CPU clock, which the kernel defines as the complement of the thread id above three bits
// of flags. The pointer is volatile for the reason that native_thread_identity() gives.
int kernel_thread_id() noexcept {
  pthread_t (*volatile const ask)() = &pthread_self;
  clockid_t clock = 0;
  pthread_getcpuclockid(ask(), &clock);
  return ~clock / 8;
}

// The one thread that survives a fork gets a new id, which equals the child's process id.
bool may_be_kept_by_fork(int thread_id) noexcept { return thread_id == getpid(); }

thread_label thread_label::of_this_thread() noexcept {
  thread_label label{{}, kernel_thread_id()};
  prctl(PR_GET_NAME, label.name.data(), 0, 0, 0);
  return label;
}

}  // namespace hardcap::detail

#endif
