// The parameters that the default general heap derives from its cap: the page size, and the numbers
// of thread caches and of shards. doc/internals/general-heap.md has them as a table.
#pragma once

#include <algorithm>
#include <array>

#include <hardcap/base/bits.hpp>

namespace hardcap::detail {

// A tier is a range of caps that share a page size. Large pages let more sizes use the fast path,
// but each size class in use ties up at least one page, which a small heap cannot afford.
//
// The page size moves in steps so that `hardcap size` need replay a run only once for each tier:
// one thread's calls get the same layout under every cap of a tier that is large enough for them.
struct cap_tier {
  constexpr std::size_t page_bytes() const noexcept { return std::size_t{1} << page_shift; }

  std::size_t smallest_cap;
  unsigned page_shift;
};

HARDCAP_DETAIL_HIDDEN inline constexpr std::array<cap_tier, 5> cap_tiers{
    {{1U << 14U, 10}, {1U << 18U, 11}, {1U << 20U, 12}, {1U << 22U, 13}, {48U << 20U, 15}}};

constexpr cap_tier tier_of(std::size_t cap) noexcept {
  cap_tier found = cap_tiers[0];
  for (const cap_tier& each : cap_tiers) {
    if (cap >= each.smallest_cap) found = each;
  }
  return found;
}

// How many threads can have a cache at once: one for each 16 KiB of the cap, at least 32, and
// beyond 16 MiB one more for each 64 KiB. Further caches would be too small to be of use. The
// lowest tier has none.
constexpr std::size_t max_caches_for(std::size_t cap, cap_tier tier) noexcept {
  if (!HARDCAP_DETAIL_THREADS || tier.smallest_cap < cap_tiers[1].smallest_cap) return 0;
  return std::clamp<std::size_t>(cap >> 14U, 32, 768 + (cap >> 16U));
}

// The number of shards of the page lists, which is a power of two. Threads in different shards take
// blocks from different pages, and so keep off each other's cache lines. Each shard ties up pages
// of its own, so only a heap from 4 MiB has several.
constexpr std::size_t page_shards_for(cap_tier tier) noexcept {
  return HARDCAP_DETAIL_THREADS && tier.smallest_cap >= cap_tiers[3].smallest_cap ? 8 : 1;
}

}  // namespace hardcap::detail
