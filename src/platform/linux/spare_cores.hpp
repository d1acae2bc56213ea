// Keeps helper processes out of a real-time thread's way. A process inherits the scheduling policy
// and the CPU affinity of the thread that starts it, so it would otherwise compete with that
// thread, perhaps on an isolated core.
#pragma once

#include <sched.h>

namespace hardcap::detail {

class spare_cores {
 public:
  // Finds the cores that the calling thread may not run on but its process's main thread may. If
  // there are none, it takes those that the system's ordinary processes may run on and this thread
  // may not. The set is empty if the thread's affinity is not restricted.
  spare_cores() noexcept;

  // Moves a process to the spare cores, if there are any, and gives it the ordinary scheduling
  // policy. Zero means the calling process.
  void move_there(pid_t process) const noexcept;

 private:
  cpu_set_t cores_{};
};

}  // namespace hardcap::detail
