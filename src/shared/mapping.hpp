// One process's mapping of a segment. Two private pages lie before the header, so that whoever has
// the header's address also finds what this process knows about it.
#pragma once

#include <hardcap/platform/system.hpp>
#include <hardcap/shared/format.hpp>

namespace hardcap::detail {

// The kernel zeroes this in the child of a fork, which may be in another PID namespace.
struct alignas(64) own_lane {
  std::atomic<std::uint64_t> pid_namespace;
  std::atomic<std::uint32_t> index;
};

// A child inherits this.
struct alignas(64) opening {
  int descriptor;
  std::atomic<bool> aborts_on_oom;
  // Those of the process that opened the segment.
  std::uint64_t pid_namespace;
  std::uint32_t lane;
};

inline own_lane& own_lane_of(segment_header& header) noexcept {
  return reinterpret_cast<own_lane*>(header.start())[-1];
}

inline opening& opening_of(segment_header& header) noexcept {
  return reinterpret_cast<opening*>(header.start() - page_size())[-1];
}

// These two return errno's value. The first is for a process that finds itself the only user, and
// the second for every process that opens the segment.
int initialise_mutex(segment_header& header) noexcept;
int take_lane_as_opener(segment_header& header) noexcept;

}  // namespace hardcap::detail
