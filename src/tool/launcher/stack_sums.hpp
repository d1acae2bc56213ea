// Adds up, for each distinct call stack, the counts that the processes of a run have written into
// shared memory. preload/stack_counts.hpp is the writing side.
#pragma once

#include <algorithm>
#include <cmath>
#include <map>
#include <set>
#include <string>
#include <vector>

#include "tool/common/protocol.hpp"

namespace hardcap::tool {

// The totals of one call stack over all processes and threads.
struct stack_sum {
  std::uint64_t count = 0;
  std::uint64_t bytes = 0;
  // The time of the earliest call, from the start of the run.
  double first_seconds = HUGE_VAL;
  std::set<std::string> threads;
};

class stack_sums {
 public:
  // Adds the counted_stack entries in one piece of shared memory. The program may have overwritten
  // it, so the lengths are checked. `start_time` is the start of the run.
  void add(char* written, std::size_t bytes, std::uint64_t start_time) {
    for (std::size_t at = 0; at + sizeof(counted_stack) <= bytes;) {
      auto* counted = reinterpret_cast<counted_stack*>(written + at);
      const std::size_t count = counted->frame_count;
      at += sizeof(counted_stack) + count * sizeof(packed_frame);
      if (count == 0 || at > bytes) break;
      stack_sum& sum = by_stack[{counted->what, {counted->frames(), counted->frames() + count}}];
      // The count is still zero if the process died just after it had written the entry.
      sum.count += std::max<std::uint64_t>(counted->count, 1);
      sum.bytes += counted->bytes;
      sum.first_seconds =
          std::min(sum.first_seconds, static_cast<double>(counted->first_time - start_time) / 1e9);
      std::string name{name_in(counted->thread)};
      if (thread_names_.size() >= most_thread_names && thread_names_.count(name) == 0)
        name = name_in(other_threads);
      sum.threads.insert(*thread_names_.insert(name).first);
    }
  }

  std::map<std::pair<counted_stack::kind, std::vector<packed_frame>>, stack_sum> by_stack;

 private:
  std::set<std::string> thread_names_;
};

}  // namespace hardcap::tool
