// Makes the calls of a run's processes again, each on real general heaps that have room to spare.
//
// A heap lays out the same calls in the same way under any cap that holds them: see good_fit.hpp
// and tuning.hpp. So how far it has spread is the cap that the run needs.
//
// The child of a fork is replayed on empty heaps, and its figures are added to those that its
// parent had at the fork. That errs on the safe side, since it reuses none of the parent's memory.
#pragma once

#include <memory>

#include "call_log.hpp"
#include "profile.hpp"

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
  class replay;

  // What a process took at its peak, or at a fork.
  struct moment {
    std::uint64_t origin;
    heap_extents extents;
  };

  // Shared only so that the type can stay in the source file.
  std::map<const call_log*, std::shared_ptr<replay>> running_;
  // By number.
  std::map<std::uint64_t, moment> moments_;
  bool is_complete_ = true;
  bool has_threads_ = false;
};

}  // namespace hardcap::tool
