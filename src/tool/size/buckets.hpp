// The histogram in which `hardcap size` records block sizes.
//
// The size classes are not known until the run is over, so the recorder counts blocks in fine,
// fixed buckets, and a size class is later made of neighbouring buckets. Saved profiles depend on
// the buckets' boundaries, so these must not change.
#pragma once

#include <algorithm>

#include <hardcap/base/bits.hpp>

namespace hardcap::tool {

// The alignment that `new` and malloc promise on 64-bit targets. It is enough for other targets
// too.
inline constexpr std::size_t least_alignment = 16;
// The largest block size that has a bucket.
inline constexpr std::uint64_t largest_recordable = std::uint64_t{1} << 47U;

// Returns the size of the smallest block that can serve a request.
constexpr std::size_t block_size_for(std::size_t bytes, std::size_t alignment) noexcept {
  return detail::align_up(std::max<std::size_t>(bytes, 1), std::max(alignment, least_alignment));
}

// Returns the index of a block size's bucket. Buckets are 16 bytes wide up to 1,024, and from there
// on there are eight for each doubling.
constexpr std::size_t bucket_of(std::uint64_t block_size) noexcept {
  if (block_size <= 1024) return static_cast<std::size_t>((block_size - 1) / 16);
  const unsigned doubling = detail::floor_log2(block_size - 1);
  return 64 + (doubling - 10) * 8 +
         static_cast<std::size_t>((block_size - 1) >> (doubling - 3) & 7U);
}

inline constexpr std::size_t bucket_count = bucket_of(largest_recordable) + 1;

// What was seen in one bucket of the histogram.
struct bucket {
  // Merges in another record of the same bucket, except for `bytes_at_peak`.
  void include(const bucket& other) noexcept {
    smallest = std::min(smallest, other.smallest);
    largest = std::max(largest, other.largest);
    alignment = std::max(alignment, other.alignment);
    allocations += other.allocations;
  }

  // The smallest and the largest block size that occurred, and the strictest alignment.
  std::uint64_t smallest;
  std::uint64_t largest;
  std::uint64_t alignment;
  std::uint64_t allocations;
  // The requested bytes that were live in this bucket when the process's total was at its peak.
  std::uint64_t bytes_at_peak;
};

}  // namespace hardcap::tool
