// What one or more runs needed.
#pragma once

#include <map>
#include <set>
#include <string>
#include <vector>

#include "buckets.hpp"
#include "general_needs.hpp"

namespace hardcap::tool {

struct site_totals {
  void add(const site_totals& other) {
    if (other.stack_allocations > stack_allocations) {
      stack_allocations = other.stack_allocations;
      stack = other.stack;
      users_frame = other.users_frame;
    }
    allocations += other.allocations;
    bytes += other.bytes;
  }

  std::uint64_t allocations = 0;
  std::uint64_t bytes = 0;
  // The busiest stack through the site, its share, and the site's position in it.
  std::vector<std::string> stack;
  std::uint64_t stack_allocations = 0;
  std::size_t users_frame = 0;
};

struct profile {
  // The most blocks ever live at once in the buckets from `begin` up to, not including, `end`.
  std::uint64_t peak(std::size_t begin, std::size_t end) const {
    return begin < end ? peaks[begin][end - 1 - begin] : 0;
  }
  std::uint64_t allocations() const;

  bool counts_malloc = false;
  // A run was interrupted.
  bool is_partial = false;
  std::set<std::string> programs;
  std::vector<bucket> buckets;
  std::vector<std::vector<std::uint64_t>> peaks;
  std::uint64_t peak_bytes = 0;
  std::uint64_t peak_buddy_bytes = 0;
  // The most that any process took in real general heaps, and whether that covers every run.
  heap_extents extents{};
  bool is_replayed = false;
  // More than one thread of a process has allocated.
  bool has_threads = false;
  // Live bytes over time, in the process with the highest peak.
  std::uint64_t microseconds_per_sample = 1;
  std::vector<std::uint64_t> samples;
  std::map<std::string, site_totals> sites;
};

std::vector<std::pair<std::string, site_totals>> busiest_sites(const profile& needs,
                                                               std::size_t most);

// Each process has a heap of its own, so peaks combine as maxima and not as sums.
profile merge(const profile& left, const profile& right);

}  // namespace hardcap::tool
