// System calls here bypass the C library's wrappers, which sanitizers and other tools replace.
#if defined(__linux__)

#include "spare_cores.hpp"

#include <sys/syscall.h>
#include <unistd.h>

#include <initializer_list>

namespace hardcap::detail {

// The first process runs on the cores that are not isolated.
spare_cores::spare_cores() noexcept {
  cpu_set_t own{};
  syscall(SYS_sched_getaffinity, 0, sizeof own, &own);
  for (const pid_t process : {getpid(), pid_t{1}}) {
    cpu_set_t wider{};
    syscall(SYS_sched_getaffinity, process, sizeof wider, &wider);
    CPU_OR(&wider, &wider, &own);
    CPU_XOR(&cores_, &wider, &own);
    if (CPU_COUNT(&cores_) != 0) return;
  }
}

// The kernel refuses an empty set. The policy comes second, or we would wait behind the thread.
__attribute__((no_sanitize("address", "thread", "undefined"))) void spare_cores::move_there(
    pid_t process) const noexcept {
  const sched_param ordinary{};
  syscall(SYS_sched_setaffinity, process, sizeof cores_, &cores_);
  syscall(SYS_sched_setscheduler, process, SCHED_OTHER, &ordinary);
}

}  // namespace hardcap::detail

#endif
