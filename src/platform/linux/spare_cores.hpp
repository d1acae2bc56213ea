// A process that a real-time thread starts inherits its policy and its cores, which may be
// isolated.
#pragma once

#include <sched.h>

namespace hardcap::detail {

class spare_cores {
 public:
  // Those that the calling thread is kept off: of its process's, or else of the system's. There are
  // none if it is not pinned.
  spare_cores() noexcept;

  // Moves a process to them, if there are any, and to the ordinary policy. Zero is the caller.
  void move_there(pid_t process) const noexcept;

 private:
  cpu_set_t cores_{};
};

}  // namespace hardcap::detail
