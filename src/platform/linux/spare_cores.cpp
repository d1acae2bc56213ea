// Implements spare_cores.hpp. It makes raw system calls, because sanitizers and other tools replace
// the C library's wrappers.
#if defined(__linux__)

#include "spare_cores.hpp"

#include <sys/syscall.h>
#include <unistd.h>

#include <initializer_list>

namespace hardcap::detail {

// Process 1 stands for the system: it runs on the cores that are not isolated.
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

// If the set is empty, the kernel rejects it and the affinity stays as it is. The scheduling policy
// is lowered second; otherwise the process would wait behind the real-time thread on that thread's
// core before it could move.
__attribute__((no_sanitize("address", "thread", "undefined"))) void spare_cores::move_there(
    pid_t process) const noexcept {
  const sched_param ordinary{};
  syscall(SYS_sched_setaffinity, process, sizeof cores_, &cores_);
  syscall(SYS_sched_setscheduler, process, SCHED_OTHER, &ordinary);
}

}  // namespace hardcap::detail

#endif
