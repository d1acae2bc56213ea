#include "budget.hpp"

#include <optional>

#include <hardcap/buddy/sizing.hpp>
#include <hardcap/general.hpp>

namespace hardcap::tool {
namespace {

constexpr std::uint64_t largest_fixed_size = 512;

std::uint64_t with_headroom(std::uint64_t amount, unsigned percent) {
  return detail::divide_up(detail::saturating_multiply(amount, 100 + percent), 100);
}

// The class for buckets [begin, end). There is none if alignment makes its blocks so large that it
// would draw requests from the next bucket.
std::optional<size_class> class_for(const profile& needs, std::size_t begin, std::size_t end,
                                    unsigned headroom_percent) {
  std::uint64_t alignment = least_alignment;
  for (std::size_t at = begin; at < end; ++at) {
    alignment = std::max(alignment, needs.buckets[at].alignment);
  }
  const std::uint64_t size = detail::align_up(needs.buckets[end - 1].largest, alignment);
  if (end < needs.buckets.size() && size >= needs.buckets[end].smallest) return std::nullopt;
  const std::uint64_t count = with_headroom(needs.peak(begin, end), headroom_percent);
  if (headroom_percent == 0) return size_class{count, size};
  // Small blocks are nodes and objects, whose sizes are fixed. Large ones are buffers, which grow
  // with the input, and often by doubling. So a class has room for some of those that may grow into
  // it, and the last one for twice the largest.
  std::size_t first = begin;
  while (first > 0 && needs.buckets[first - 1].largest > largest_fixed_size &&
         2 * needs.buckets[first - 1].largest > needs.buckets[begin - 1].largest) {
    --first;
  }
  const std::uint64_t arriving =
      needs.peak(first, begin) * std::min(2 * headroom_percent, 100U) / 100;
  const bool may_double = end == needs.buckets.size() && size > largest_fixed_size;
  return size_class{
      count + arriving,
      may_double
          ? detail::align_up(std::max(2 * size, with_headroom(size, headroom_percent)), alignment)
          : size};
}

// As size_class_resource routes it.
std::size_t class_serving(const budget& classes, std::uint64_t size, std::uint64_t alignment) {
  const auto found = std::find_if(classes.begin(), classes.end(), [=](const size_class& each) {
    return each.size >= size && detail::natural_alignment(each.size) >= alignment;
  });
  return static_cast<std::size_t>(found - classes.begin());
}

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

std::uint64_t largest_alignment(const profile& needs) {
  std::uint64_t largest = least_alignment;
  for (const bucket& each : needs.buckets) largest = std::max(largest, each.alignment);
  return largest;
}

budget choose_budget(const profile& needs, std::size_t most_classes, unsigned headroom_percent) {
  if (largest_alignment(needs) > detail::page_alignment) return {};
  // best[end] is the cheapest budget for the first `end` buckets. Each round allows one more class,
  // and runs downwards so that it builds only on the round before.
  const std::size_t count = needs.buckets.size();
  std::vector<std::optional<budget>> best(count + 1);
  best[0] = budget{};
  for (std::size_t round = 0; round < std::min(most_classes, count); ++round) {
    for (std::size_t end = count; end > 0; --end) {
      for (std::size_t begin = 0; begin < end; ++begin) {
        const std::optional<budget>& below = best[begin];
        const auto top = below ? class_for(needs, begin, end, headroom_percent) : std::nullopt;
        if (!below || !top) continue;
        budget candidate = *below;
        candidate.push_back(*top);
        std::optional<budget>& leader = best[end];
        if (!leader || arena_bytes(candidate) < arena_bytes(*leader)) leader = std::move(candidate);
      }
    }
  }
  // One class for everything is always possible.
  return best[count].value_or(budget{});
}

budget_use hold_against(const budget& classes, const profile& needs) {
  budget_use use;
  // The buckets that may send blocks to each class. One that straddles a boundary counts on both
  // sides, so a run never passes that would not fit.
  std::vector<std::size_t> begins(classes.size(), needs.buckets.size());
  std::vector<std::size_t> ends(classes.size(), 0);
  for (std::size_t at = 0; at < needs.buckets.size(); ++at) {
    const bucket& each = needs.buckets[at];
    const std::size_t last = class_serving(classes, each.largest, each.alignment);
    if (last == classes.size()) {
      use.faults.push_back("no class serves " + std::to_string(each.largest) +
                           " bytes at an alignment of " + std::to_string(each.alignment));
      continue;
    }
    for (std::size_t index = class_serving(classes, each.smallest, 1); index <= last; ++index) {
      begins[index] = std::min(begins[index], at);
      ends[index] = at + 1;
    }
  }
  for (std::size_t index = 0; index < classes.size(); ++index) {
    use.peaks.push_back(needs.peak(begins[index], ends[index]));
    if (use.peaks.back() > classes[index].count) {
      use.faults.push_back("blocks<" + std::to_string(classes[index].count) + ", " +
                           std::to_string(classes[index].size) + "> would need " +
                           std::to_string(use.peaks.back()) + " blocks");
    }
  }
  return use;
}

std::uint64_t arena_bytes(const budget& classes) {
  std::uint64_t total = 0;
  for (const size_class& each : classes) {
    total = detail::saturating_add(total, detail::saturating_multiply(each.count, each.size));
  }
  return total;
}

std::uint64_t safe_buddy_capacity(const profile& needs) {
  return detail::capacity_for_blocks(needs.peak_buddy_bytes,
                                     detail::ceil_log2(needs.buckets.front().smallest),
                                     detail::ceil_log2(needs.buckets.back().largest));
}

std::uint64_t general_cap(const profile& needs, heap_policy policy, unsigned headroom_percent) {
  return std::max(measured_cap(needs, policy, headroom_percent),
                  needs.is_replayed ? 0 : estimated_cap(needs, headroom_percent));
}

}  // namespace hardcap::tool
