// What the recorder keeps for one process under `hardcap size`. It lies in memory that is shared
// with the command, so it survives however the process ends.
//
// A size class needs as many blocks as were ever live at once in its range of buckets. That is
// usually less than the sum of the buckets' own peaks, which come at different times. The classes
// are not chosen yet, so the recorder keeps the peak of every range.
//
// The arrays here hold only the buckets that are in use, in order of size. So their indices are not
// those of bucket_of().
#pragma once

#include <array>

#include "buckets.hpp"
#include "call_log.hpp"
#include "tool/common/protocol.hpp"

namespace hardcap::tool {

// The blocks that are live now.
struct live_state {
  std::size_t used_buckets;
  // Their requested bytes.
  std::uint64_t bytes;
  // Their bytes with each block rounded up to a power of two, as in a buddy heap.
  std::uint64_t buddy_bytes;
  std::array<bucket, bucket_count> buckets;
  // The number of live blocks in each bucket, and their requested bytes.
  std::array<std::int32_t, bucket_count> blocks;
  std::array<std::uint64_t, bucket_count> bucket_bytes;
};

// Entry [first][last] is the most blocks that were ever live at once in the buckets from `first` to
// `last` inclusive.
using range_peaks = std::array<std::array<std::int32_t, bucket_count>, bucket_count>;

// Brings `peaks` up to date with `live`, for each range that overlaps the buckets from `lowest` to
// `highest` inclusive.
inline void raise_peaks(range_peaks& peaks, const live_state& live, std::size_t lowest,
                        std::size_t highest) noexcept {
  const std::size_t used = live.used_buckets;
  // Prefix sums of the live blocks. The array is static because it is too large for a fiber's
  // stack. That is safe, since the recorder holds its mutex here and the command has one thread.
  static std::array<std::int32_t, bucket_count + 1> before{};
  for (std::size_t at = 0; at < used; ++at) before[at + 1] = before[at] + live.blocks[at];
  for (std::size_t first = 0; first <= highest && first < used; ++first) {
    const std::int32_t skipped = before[first];
    for (std::size_t last = std::max(first, lowest); last < used; ++last) {
      peaks[first][last] = std::max(peaks[first][last], before[last + 1] - skipped);
    }
  }
}

// The sizes and peaks of one process.
struct record {
  // Either flag makes the record unusable. The first says that a block could not be tracked. The
  // second is set while a bucket is being inserted, and stays set if the process dies just then.
  enum flag : std::uint32_t { has_lost_blocks = 1, is_being_rearranged = 2 };

  std::uint32_t flags;
  std::uint64_t peak_bytes;
  std::uint64_t peak_buddy_bytes;
  // Each sample is the most live bytes in one interval of this length. When the array is full, the
  // samples are merged in pairs and the interval doubles.
  std::uint64_t microseconds_per_sample;
  std::size_t sample_count;
  std::array<std::uint64_t, 512> samples;
  live_state live;
  range_peaks peaks;
};

// How many frames of a sampled stack are kept.
inline constexpr std::size_t sampled_frames = 32;

// The layout of the shared memory.
struct process_results {
  record sizes;
  call_log log;
  // Room for the first 8,192 sampled stacks, so that most programs never have to ask the command
  // for more. One that has entered a sandbox could not ask.
  alignas(counted_stack) std::array<char, 8192 * (sizeof(counted_stack) +
                                                  sampled_frames * sizeof(packed_frame))> stacks;
};

// If the live bytes are at their peak now, saves each bucket's share of them.
inline void note_shares_if_at_peak(record& process) noexcept {
  live_state& live = process.live;
  if (live.bytes != process.peak_bytes) return;
  for (std::size_t at = 0; at < live.used_buckets; ++at) {
    live.buckets[at].bytes_at_peak = live.bucket_bytes[at];
  }
}

}  // namespace hardcap::tool
