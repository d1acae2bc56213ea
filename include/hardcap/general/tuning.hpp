// What the general heap with pages and caches derives from its cap.
#pragma once

#include <algorithm>
#include <array>

#include <hardcap/base/bits.hpp>

namespace hardcap::detail {

// A small heap cannot afford a large page for each size. Within a tier, one thread's calls get the
// same layout under any cap that holds it.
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

// How many threads can have a cache at once. More would not get enough memory to be of use.
constexpr std::size_t most_caches_for(std::size_t cap, cap_tier tier) noexcept {
  if (!HARDCAP_DETAIL_THREADS || tier.smallest_cap < cap_tiers[1].smallest_cap) return 0;
  return std::clamp<std::size_t>(cap >> 14U, 32, 768 + (cap >> 16U));
}

// Threads take their pages from different lanes, so that they keep to their own cache lines.
constexpr std::size_t lanes_for(cap_tier tier) noexcept {
  return HARDCAP_DETAIL_THREADS && tier.smallest_cap >= cap_tiers[3].smallest_cap ? 8 : 1;
}

}  // namespace hardcap::detail
