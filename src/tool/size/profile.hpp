// A profile is what `hardcap size` has measured: the memory needs of one process, or of several
// processes and runs merged.
#pragma once

#include <array>
#include <map>
#include <set>
#include <string>
#include <vector>

#include <hardcap/general/tuning.hpp>

#include "buckets.hpp"

namespace hardcap::tool {

// The number of general heaps that each run is replayed on. The thread-cached heap has a different
// page size, and so a different layout, in each *tier*, or range of caps (see detail::cap_tiers),
// so there is one heap for each tier. One more, the last, is the thread_safe heap.
inline constexpr std::size_t replayed_heaps = detail::cap_tiers.size() + 1;

// The extent of each of those heaps: how many bytes of its arena the blocks and the gaps between
// them took.
using heap_extents = std::array<std::uint64_t, replayed_heaps>;

// The allocations of one call site.
struct site_totals {
  // Adds the counts, and keeps the busier of the two stacks.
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
  // The stack that made the most allocations through this site, innermost frame first.
  std::vector<std::string> stack;
  // How many it made.
  std::uint64_t stack_allocations = 0;
  // The index of the call site in `stack`.
  std::size_t users_frame = 0;
};

struct profile {
  // Returns the most blocks ever live at once in the buckets [begin, end).
  std::uint64_t peak(std::size_t begin, std::size_t end) const {
    return begin < end ? peaks[begin][end - 1 - begin] : 0;
  }
  std::uint64_t allocations() const;

  // Whether the malloc family was counted as well as `new`.
  bool counts_malloc = false;
  // Whether a run was interrupted.
  bool is_partial = false;
  std::set<std::string> programs;
  // Only the buckets in use, in order of size.
  std::vector<bucket> buckets;
  // peaks[i][n] is the peak of the buckets from i to i + n inclusive. Read it through peak().
  std::vector<std::vector<std::uint64_t>> peaks;
  // The most live bytes, as requested and with each block rounded up to a power of two.
  std::uint64_t peak_bytes = 0;
  std::uint64_t peak_buddy_bytes = 0;
  // The highest extent that any process reached in each replayed heap.
  heap_extents extents{};
  // Whether every run was replayed in full. If not, `extents` may be too low.
  bool is_replayed = false;
  // Whether more than one thread of some process has used the heap.
  bool has_threads = false;
  // The live bytes over time, in the process with the highest peak.
  std::uint64_t microseconds_per_sample = 1;
  std::vector<std::uint64_t> samples;
  // Keyed by the call site's description.
  std::map<std::string, site_totals> sites;
};

// Returns up to `most` call sites, those with the most allocations first.
std::vector<std::pair<std::string, site_totals>> busiest_sites(const profile& needs,
                                                               std::size_t most);

// Returns a profile that is enough for both. Each process has a heap of its own, so peaks combine
// as maxima and not as sums. Throws if only one of the two counts malloc.
profile merge(const profile& left, const profile& right);

struct launch_options;

// Runs a program under the recorder, merges its profile into `needs`, and returns its exit status.
// Throws rather than give a profile that is empty or may have missed allocations.
int measure(const launch_options& launch, bool counts_malloc, bool wants_sites, profile& needs);

}  // namespace hardcap::tool
