// Adds up the sites that a run's processes wrote, by their stacks.
#pragma once

#include <algorithm>
#include <cmath>
#include <map>
#include <set>
#include <string>
#include <vector>

#include "tool/common/protocol.hpp"

namespace hardcap::tool {

struct site_sum {
  std::uint64_t count = 0;
  std::uint64_t bytes = 0;
  double first_seconds = HUGE_VAL;
  std::set<std::string> threads;
};

class site_sums {
 public:
  // The program may have damaged them. Times count from `start_time`.
  void add(char* sites, std::size_t bytes, std::uint64_t start_time) {
    for (std::size_t at = 0; at + sizeof(call_site) <= bytes;) {
      auto* site = reinterpret_cast<call_site*>(sites + at);
      const std::size_t count = site->frame_count;
      at += sizeof(call_site) + count * sizeof(packed_frame);
      if (count == 0 || at > bytes) break;
      site_sum& sum = by_stack[{site->what, {site->frames(), site->frames() + count}}];
      sum.count += std::max<std::uint64_t>(site->count, 1);
      sum.bytes += site->bytes;
      sum.first_seconds =
          std::min(sum.first_seconds, static_cast<double>(site->first_time - start_time) / 1e9);
      std::string name{name_in(site->thread)};
      if (thread_names_.size() >= most_thread_names && thread_names_.count(name) == 0)
        name = name_in(other_threads);
      sum.threads.insert(*thread_names_.insert(name).first);
    }
  }

  std::map<std::pair<call_site::kind, std::vector<packed_frame>>, site_sum> by_stack;

 private:
  std::set<std::string> thread_names_;
};

}  // namespace hardcap::tool
