// Reads the call logs of a run's processes, each into its own replay.
//
// The child of a fork is replayed on empty heaps, and its figures are added to those that its
// parent had at the fork. That errs on the safe side, since it reuses none of the parent's memory.
#pragma once

#include <map>

#include "profile.hpp"
#include "replay.hpp"

namespace hardcap::tool {

class replays {
 public:
  // Replays what has been written since the last time. False if that was nothing.
  bool follow(call_log& log);
  // For a process that has ended, or is given up on.
  void finish(call_log& log);
  // Once all have finished.
  void put_figures_into(profile& needs) const;

 private:
  struct running {
    explicit running(const call_log& log) : number{log.number}, origin{log.origin} {}

    // Kept here, since the program may damage the log.
    std::uint64_t number;
    std::uint64_t origin;
    std::uint64_t read = 0;
    replay heaps;
  };

  // What a process took at its peak, or at a fork.
  struct moment {
    std::uint64_t origin;
    heap_extents extents;
  };

  std::map<const call_log*, running> running_;
  // By number.
  std::map<std::uint64_t, moment> moments_;
  bool is_complete_ = true;
  bool has_threads_ = false;
};

}  // namespace hardcap::tool
