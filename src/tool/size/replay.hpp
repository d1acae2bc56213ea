// Measures how large a general heap a run needs, by replaying its calls on real ones.
//
// The peak of the live bytes does not tell, because fragmentation depends on the order of the
// calls. But a general heap lays out the same calls in the same way under any cap that holds them:
// see good_fit.hpp and tuning.hpp in include/hardcap/general. So each process is replayed on heaps
// with room to spare, and their extent, the part of the arena that they spread over, is what it
// needs.
//
// The child of a fork is replayed on empty heaps, and its extents are added to those that its
// parent had at the fork. That errs on the safe side, since the child then reuses none of the
// parent's memory.
#pragma once

#include <memory>

#include "call_log.hpp"
#include "profile.hpp"

namespace hardcap::tool {

// The replays of all processes in a run.
class replays {
 public:
  // Replays the calls that were written since the last time. Returns false if there were none.
  bool catch_up(call_log& log);
  // Replays the rest, closes the log and frees its heaps. For a process that has ended, or that the
  // command no longer waits for.
  void finish(call_log& log);
  // Stores the highest extents in the profile. Call it once all logs are finished.
  void add_results_to(profile& needs) const;

 private:
  class replay;

  // A process's own extents, at its peak or at one of its forks.
  struct snapshot {
    // The number of the snapshot that the process started from, or zero; see call_log.
    std::uint64_t origin;
    heap_extents extents;
  };

  // A shared_ptr, unlike a unique_ptr, lets `replay` stay an incomplete type here.
  std::map<const call_log*, std::shared_ptr<replay>> running_;
  // Keyed by the number of the process or of the fork.
  std::map<std::uint64_t, snapshot> snapshots_;
  bool is_complete_ = true;
  bool has_threads_ = false;
};

}  // namespace hardcap::tool
