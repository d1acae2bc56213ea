// The grid on which sizes are recorded. Saved profiles depend on it.
#pragma once

#include <algorithm>

#include <hardcap/base/bits.hpp>

namespace hardcap::tool {

// What `new` and malloc promise on the 64-bit targets, and at least that on the others.
inline constexpr std::size_t least_alignment = 16;
inline constexpr std::uint64_t largest_recordable = std::uint64_t{1} << 47U;

// The smallest block that can serve a request.
constexpr std::size_t block_size_for(std::size_t bytes, std::size_t alignment) noexcept {
  return detail::align_up(std::max<std::size_t>(bytes, 1), std::max(alignment, least_alignment));
}

// Steps of 16 bytes up to 1,024, then eight steps for each doubling.
constexpr std::size_t bucket_of(std::uint64_t block_size) noexcept {
  if (block_size <= 1024) return static_cast<std::size_t>((block_size - 1) / 16);
  const unsigned doubling = detail::floor_log2(block_size - 1);
  return 64 + (doubling - 10) * 8 +
         static_cast<std::size_t>((block_size - 1) >> (doubling - 3) & 7U);
}

inline constexpr std::size_t bucket_count = bucket_of(largest_recordable) + 1;

// The block sizes that were seen in one cell of the grid.
struct bucket {
  void include(const bucket& other) noexcept {
    smallest = std::min(smallest, other.smallest);
    largest = std::max(largest, other.largest);
    alignment = std::max(alignment, other.alignment);
    allocations += other.allocations;
  }

  std::uint64_t smallest;
  std::uint64_t largest;
  std::uint64_t alignment;
  std::uint64_t allocations;
  // Its share of the live bytes when they were at their peak. include() leaves it alone.
  std::uint64_t bytes_at_peak;
};

}  // namespace hardcap::tool
