// Adds up the counts that a run's processes wrote for each stack.
#pragma once

#include <algorithm>
#include <cmath>
#include <map>
#include <set>
#include <string>
#include <vector>

#include "tool/common/protocol.hpp"

namespace hardcap::tool {

struct stack_sum {
  std::uint64_t count = 0;
  std::uint64_t bytes = 0;
  double first_seconds = HUGE_VAL;
  std::set<std::string> threads;
};

class stack_sums {
 public:
  // `written` is a row of counted_stack, which the program may have damaged. Times count from
  // `start_time`.
  void add(char* written, std::size_t bytes, std::uint64_t start_time) {
    for (std::size_t at = 0; at + sizeof(counted_stack) <= bytes;) {
      auto* counted = reinterpret_cast<counted_stack*>(written + at);
      const std::size_t count = counted->frame_count;
      at += sizeof(counted_stack) + count * sizeof(packed_frame);
      if (count == 0 || at > bytes) break;
      stack_sum& sum = by_stack[{counted->what, {counted->frames(), counted->frames() + count}}];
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
