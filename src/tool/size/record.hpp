// What the preloaded library keeps for one process, in memory that it shares with the tool.
#pragma once

#include <array>

#include "buckets.hpp"
#include "call_log.hpp"
#include "tool/common/protocol.hpp"

namespace hardcap::tool {

// What is live now, for the buckets in use, in order of size.
struct live_state {
  std::size_t used_buckets;
  std::uint64_t bytes;
  // With each block rounded up to a power of two, as in a buddy heap.
  std::uint64_t buddy_bytes;
  std::array<bucket, bucket_count> buckets;
  std::array<std::int32_t, bucket_count> blocks;
  std::array<std::uint64_t, bucket_count> bucket_bytes;
};

// Entry [first][last] is the most blocks ever live at once in buckets first to last. A class over
// several buckets needs that many, which is usually less than the sum of their own peaks.
using range_peaks = std::array<std::array<std::int32_t, bucket_count>, bucket_count>;

// Raises the peak of each range that reaches into buckets `lowest` to `highest`.
inline void raise_peaks(range_peaks& peaks, const live_state& live, std::size_t lowest,
                        std::size_t highest) noexcept {
  const std::size_t used = live.used_buckets;
  // Too large for a fiber's stack. The recorder holds its lock, and the tool has one thread.
  static std::array<std::int32_t, bucket_count + 1> before{};
  for (std::size_t at = 0; at < used; ++at) before[at + 1] = before[at] + live.blocks[at];
  for (std::size_t first = 0; first <= highest && first < used; ++first) {
    const std::int32_t skipped = before[first];
    for (std::size_t last = std::max(first, lowest); last < used; ++last) {
      peaks[first][last] = std::max(peaks[first][last], before[last + 1] - skipped);
    }
  }
}

struct record {
  enum flag : std::uint32_t { has_lost_blocks = 1, is_being_rearranged = 2 };

  std::uint32_t flags;
  std::uint64_t peak_bytes;
  std::uint64_t peak_buddy_bytes;
  // The most live bytes in each stretch of time. When it is full, the stretches double.
  std::uint64_t microseconds_per_sample;
  std::size_t sample_count;
  std::array<std::uint64_t, 512> samples;
  live_state live;
  range_peaks peaks;
};

inline constexpr std::size_t sampled_frames = 32;

struct process_results {
  record sizes;
  call_log log;
  // Room for the first 8,192 sampled stacks, so that most programs never have to ask for more. One
  // that has entered a sandbox could not.
  alignas(counted_stack) std::array<char, 8192 * (sizeof(counted_stack) +
                                                  sampled_frames * sizeof(packed_frame))> stacks;
};

inline void note_shares_if_at_peak(record& process) noexcept {
  live_state& live = process.live;
  if (live.bytes != process.peak_bytes) return;
  for (std::size_t at = 0; at < live.used_buckets; ++at) {
    live.buckets[at].bytes_at_peak = live.bucket_bytes[at];
  }
}

}  // namespace hardcap::tool
