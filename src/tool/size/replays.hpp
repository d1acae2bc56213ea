// Reads the call logs of a run's processes, each into its own replay.
#pragma once

#include <map>

#include "profile.hpp"
#include "replay.hpp"

namespace hardcap::tool {

class replays {
 public:
  // Replays what has been written since the last time. False if that was nothing.
  bool follow(call_log& log);
  // For a process that has ended, or is given up on. Puts its figures into `needs`.
  void finish(call_log& log, profile& needs);

 private:
  struct running {
    running(std::uint64_t number, const heap_extents& at_fork) : process{number}, heaps{at_fork} {}

    // Kept here, since the program may damage the log.
    std::uint64_t process;
    std::uint64_t read = 0;
    replay heaps;
  };

  heap_extents extents_of(std::uint64_t process);

  std::map<call_log*, running> running_;
  // A daemon's parent may have ended before the child's first call.
  std::map<std::uint64_t, heap_extents> ended_;
};

}  // namespace hardcap::tool
