// What one or more runs needed.
#pragma once

#include <array>
#include <map>
#include <set>
#include <string>
#include <vector>

#include <hardcap/general/tuning.hpp>

#include "buckets.hpp"

namespace hardcap::tool {

// The heap with caches lays out its blocks differently in each tier of caps, so there is one for
// each tier. The last heap is the thread_safe one.
inline constexpr std::size_t replayed_heaps = detail::cap_tiers.size() + 1;

// For each of them, the bytes of its arena that blocks and the gaps between them took.
using heap_extents = std::array<std::uint64_t, replayed_heaps>;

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

struct launch_options;

// Runs a program under the recorder, merges its profile into `needs`, and returns its exit status.
// Throws rather than give a profile that is empty or may have missed something.
int measure(const launch_options& launch, bool counts_malloc, bool wants_sites, profile& needs);

}  // namespace hardcap::tool
