#include "general_needs.hpp"

#include <hardcap/general.hpp>

#include "budget.hpp"

namespace hardcap::tool {
namespace {

template <class Policy>
std::uint64_t cap_around(std::uint64_t extent, std::uint64_t least) {
  return detail::cap_around<detail::general_heap_for<Policy>, std::uint64_t>(
      std::min(extent, largest_recordable), least, sizeof(basic_general_resource<Policy>));
}

std::uint64_t measured_cap(const profile& needs, heap_policy policy, unsigned headroom_percent) {
  // A buffer's address decides where the first over-aligned block can lie.
  const auto extent_of = [&](std::size_t heap) {
    return with_headroom(needs.extents[heap], headroom_percent) + largest_alignment(needs);
  };
  if (policy == heap_policy::thread_safe) {
    return cap_around<thread_safe>(extent_of(replayed_heaps - 1),
                                   detail::general_heap_for<thread_safe>::smallest);
  }
  std::uint64_t cap = 0;
  for (std::size_t tier = 0; tier < detail::cap_tiers.size(); ++tier) {
    const std::size_t least = detail::cap_tiers[tier].smallest_cap;
    cap = cap_around<thread_cached<>>(extent_of(tier), tier == 0 ? 2 * least : least);
    if (detail::tier_of(cap).smallest_cap == least) break;
  }
  return cap;
}

// Each block loses 8 bytes to rounding on average. Pages and gaps took up to a twelfth more in the
// benchmark's programs, and each size has a page that is partly used.
std::uint64_t estimated_cap(const profile& needs, unsigned headroom_percent) {
  const std::uint64_t blocks = needs.peak_bytes + 12 * needs.peak(0, needs.buckets.size());
  const std::uint64_t spare_pages = std::clamp<std::uint64_t>(blocks / 4, 64 << 10, 2 << 20);
  const std::uint64_t gap = needs.buckets.back().largest / 2 + 2 * largest_alignment(needs);
  return detail::align_up(with_headroom(blocks + blocks / 10 + spare_pages + gap, headroom_percent),
                          1024);
}

}  // namespace

std::uint64_t general_cap(const profile& needs, heap_policy policy, unsigned headroom_percent) {
  return std::max(measured_cap(needs, policy, headroom_percent),
                  needs.is_replayed ? 0 : estimated_cap(needs, headroom_percent));
}

}  // namespace hardcap::tool
