// Chooses size classes and caps from a profile.
//
// A size class serves a range of neighbouring buckets. It needs blocks of the range's largest size,
// and as many as were ever live in the range at once. Wide ranges waste memory by rounding up, and
// narrow ones because classes cannot share blocks. choose_budget() finds the cheapest division.
//
// Another run will differ from the measured one, so the classes get headroom. Small blocks are
// mostly nodes and objects, whose number varies but whose size does not. Blocks of over 512 bytes
// are taken for buffers, which also grow with the input, often by doubling. A headroom of P percent
// therefore has three parts:
//
//   1. More blocks. Each class gets P% more than its peak.
//   2. Buffers that outgrow their class. Count the buffers in lower classes that, if doubled,
//      would fit no lower class. The class gets extra blocks for 2P% of them, and at most for all.
//   3. Buffers that outgrow every class. If the last class holds buffers, its block size is
//      doubled, or raised by P% if that is more.
//
// For example, take peaks of 100 blocks of 64 bytes, 10 of 1,024 and 5 of 4,096, in three classes
// with P = 20. Part 1 gives 120, 12 and 6 blocks. Part 2 adds 40% of the 10 buffers to the last
// class, and part 3 doubles its size, so it has 10 blocks of 8,192 bytes.
//
// With P = 0, no part applies, and the budget is exact.
#include "budget.hpp"

#include <optional>

#include <hardcap/buddy/sizing.hpp>
#include <hardcap/general.hpp>

namespace hardcap::tool {
namespace {

// The headroom rule assumes that a block of this size is a buffer, which may grow.
bool is_buffer(std::uint64_t block_size) { return block_size > 512; }

// Returns `amount` plus `percent` of it, rounded up.
std::uint64_t with_headroom(std::uint64_t amount, unsigned percent) {
  return detail::divide_up(detail::saturating_multiply(amount, 100 + percent), 100);
}

// Part 2 of the headroom rule, for the class that starts at bucket `begin`.
std::uint64_t spare_blocks_for_growth(const profile& needs, std::size_t begin,
                                      unsigned headroom_percent) {
  if (begin == 0) return 0;
  const std::uint64_t largest_below = needs.buckets[begin - 1].largest;
  const auto may_grow_into_class = [largest_below](const bucket& each) {
    return is_buffer(each.largest) && 2 * each.largest > largest_below;
  };
  std::size_t first = begin;
  while (first > 0 && may_grow_into_class(needs.buckets[first - 1])) --first;
  const unsigned percent_that_grow = std::min(2 * headroom_percent, 100U);
  return needs.peak(first, begin) * percent_that_grow / 100;
}

// Part 3 of the headroom rule, for the last class.
std::uint64_t size_after_growth(std::uint64_t size, unsigned headroom_percent) {
  return is_buffer(size) ? std::max(2 * size, with_headroom(size, headroom_percent)) : size;
}

// Returns the class for the buckets [begin, end), with its headroom. There is none if alignment
// makes its blocks so large that it would also get the next bucket's requests.
std::optional<size_class> class_for(const profile& needs, std::size_t begin, std::size_t end,
                                    unsigned headroom_percent) {
  std::uint64_t alignment = least_alignment;
  for (std::size_t at = begin; at < end; ++at) {
    alignment = std::max(alignment, needs.buckets[at].alignment);
  }
  const std::uint64_t size = detail::align_up(needs.buckets[end - 1].largest, alignment);
  const bool is_last_class = end == needs.buckets.size();
  if (!is_last_class && size >= needs.buckets[end].smallest) return std::nullopt;
  const std::uint64_t peak = needs.peak(begin, end);
  if (headroom_percent == 0) return size_class{peak, size};
  const std::uint64_t count = with_headroom(peak, headroom_percent) +
                              spare_blocks_for_growth(needs, begin, headroom_percent);
  if (!is_last_class) return size_class{count, size};
  return size_class{count, detail::align_up(size_after_growth(size, headroom_percent), alignment)};
}

// Returns the index of the class that size_class_resource would send a request to, or the number of
// classes if none can serve it.
std::size_t class_serving(const budget& classes, std::uint64_t size, std::uint64_t alignment) {
  const auto found = std::find_if(classes.begin(), classes.end(), [=](const size_class& each) {
    return each.size >= size && detail::natural_alignment(each.size) >= alignment;
  });
  return static_cast<std::size_t>(found - classes.begin());
}

// Returns a cap of at least `least` with room for `extent` bytes and for the heap's bookkeeping.
template <class Policy>
std::uint64_t cap_around(std::uint64_t extent, std::uint64_t least) {
  return detail::cap_around<detail::general_heap_for<Policy>, std::uint64_t>(
      std::min(extent, largest_recordable), least, sizeof(basic_general_resource<Policy>));
}

// Returns the cap that the replay's extents call for, with headroom.
std::uint64_t measured_cap(const profile& needs, heap_policy policy, unsigned headroom_percent) {
  // The alignment is added because the address of the heap's memory decides where the first
  // over-aligned block can lie.
  const auto extent_of = [&](std::size_t heap) {
    return with_headroom(needs.extents[heap], headroom_percent) + largest_alignment(needs);
  };
  if (policy == heap_policy::thread_safe) {
    return cap_around<thread_safe>(extent_of(replayed_heaps - 1),
                                   detail::general_heap_for<thread_safe>::smallest);
  }
  // The extent depends on the tier, and the tier on the cap. Take the lowest tier whose extent
  // gives a cap within that tier. In the first, a static heap needs twice the smallest cap.
  std::uint64_t cap = 0;
  for (std::size_t tier = 0; tier < detail::cap_tiers.size(); ++tier) {
    const std::size_t least = detail::cap_tiers[tier].smallest_cap;
    cap = cap_around<thread_cached<>>(extent_of(tier), tier == 0 ? 2 * least : least);
    if (detail::tier_of(cap).smallest_cap == least) break;
  }
  return cap;
}

// Estimates a cap from the peaks alone, for a profile that was not replayed. It adds:
// - 12 bytes for each block, where rounding loses 8 on average;
// - a tenth for pages and gaps, which took up to a twelfth in the benchmark's programs;
// - spare pages, since each size has a page that is only partly used;
// - a gap for the largest block and for the strictest alignment.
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
  // Dynamic programming: best[end] is the cheapest budget so far for the first `end` buckets. Each
  // round allows one more class. `end` runs downwards, so that a round builds only on the one
  // before.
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
        std::optional<budget>& cheapest = best[end];
        if (!cheapest || arena_bytes(candidate) < arena_bytes(*cheapest))
          cheapest = std::move(candidate);
      }
    }
  }
  // There is always a result, since one class for all buckets is possible.
  return best[count].value_or(budget{});
}

budget_use check_budget(const budget& classes, const profile& needs) {
  budget_use use;
  // For each class, the range of buckets that may send blocks to it. A bucket that straddles the
  // boundary between classes counts on both sides, so a run that would not fit never passes.
  std::vector<std::size_t> begins(classes.size(), needs.buckets.size());
  std::vector<std::size_t> ends(classes.size(), 0);
  for (std::size_t at = 0; at < needs.buckets.size(); ++at) {
    const bucket& each = needs.buckets[at];
    const std::size_t last = class_serving(classes, each.largest, each.alignment);
    if (last == classes.size()) {
      use.shortfalls.push_back("no class serves " + std::to_string(each.largest) +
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
      use.shortfalls.push_back("blocks<" + std::to_string(classes[index].count) + ", " +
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
