// What a run took in real general heaps, and the caps that follow from it.
#pragma once

#include <array>
#include <cstdint>

#include <hardcap/general/tuning.hpp>

#include "tool/common/protocol.hpp"

namespace hardcap::tool {

struct profile;

// The heap with caches lays out its blocks differently in each tier of caps, so there is one for
// each tier. The last heap is the thread_safe one.
inline constexpr std::size_t replayed_heaps = detail::cap_tiers.size() + 1;

// For each of them, the bytes of its arena that blocks and the gaps between them took.
using heap_extents = std::array<std::uint64_t, replayed_heaps>;

// It holds for a buffer and for a static heap. Where a run was not replayed, it is an estimate.
std::uint64_t general_cap(const profile& needs, heap_policy policy, unsigned headroom_percent);

}  // namespace hardcap::tool
