// Merges profiles, which may have different buckets in use.
#include "profile.hpp"

#include <tuple>

#include "tool/common/error.hpp"

namespace hardcap::tool {
namespace {

// Maps indices into the merged buckets `all` to indices into those of `part`. For each of `all`,
// and for its end, the result says how many of `part`'s buckets come before it.
std::vector<std::size_t> positions_in(const profile& part, const std::vector<bucket>& all) {
  std::vector<std::size_t> positions;
  std::size_t position = 0;
  for (const bucket& each : all) {
    while (position < part.buckets.size() && part.buckets[position].largest < each.smallest) {
      ++position;
    }
    positions.push_back(position);
  }
  positions.push_back(part.buckets.size());
  return positions;
}

}  // namespace

std::uint64_t profile::allocations() const {
  std::uint64_t total = 0;
  for (const bucket& each : buckets) total += each.allocations;
  return total;
}

std::vector<std::pair<std::string, site_totals>> busiest_sites(const profile& needs,
                                                               std::size_t most) {
  std::vector<std::pair<std::string, site_totals>> sites{needs.sites.begin(), needs.sites.end()};
  std::sort(sites.begin(), sites.end(), [](const auto& left, const auto& right) {
    return std::tie(right.second.allocations, left.first) <
           std::tie(left.second.allocations, right.first);
  });
  sites.resize(std::min(sites.size(), most));
  return sites;
}

profile merge(const profile& left, const profile& right) {
  if (left.buckets.empty()) return right;
  if (right.buckets.empty()) return left;
  if (left.counts_malloc != right.counts_malloc) {
    throw error{"a profile made with --malloc cannot be merged with one made without it."};
  }
  // The samples and `bytes_at_peak` describe one process, so they come from the higher peak alone.
  const bool left_is_higher = left.peak_bytes >= right.peak_bytes;
  profile result = left_is_higher ? left : right;
  const profile& other = left_is_higher ? right : left;
  result.programs.insert(other.programs.begin(), other.programs.end());
  result.is_partial = left.is_partial || right.is_partial;
  result.peak_buddy_bytes = std::max(left.peak_buddy_bytes, right.peak_buddy_bytes);
  result.is_replayed = left.is_replayed && right.is_replayed;
  result.has_threads = left.has_threads || right.has_threads;
  for (std::size_t heap = 0; heap < replayed_heaps; ++heap)
    result.extents[heap] = std::max(left.extents[heap], right.extents[heap]);
  for (const auto& [name, totals] : other.sites) result.sites[name].add(totals);

  std::map<std::size_t, bucket> by_index;
  for (const bucket& each : result.buckets) by_index.emplace(bucket_of(each.smallest), each);
  for (bucket each : other.buckets) {
    each.bytes_at_peak = 0;
    const auto [entry, is_new] = by_index.emplace(bucket_of(each.smallest), each);
    if (!is_new) entry->second.include(each);
  }
  result.buckets.clear();
  for (const auto& entry : by_index) result.buckets.push_back(entry.second);

  const std::vector<std::size_t> in_left = positions_in(left, result.buckets);
  const std::vector<std::size_t> in_right = positions_in(right, result.buckets);
  result.peaks.assign(by_index.size(), {});
  for (std::size_t begin = 0; begin < by_index.size(); ++begin) {
    for (std::size_t end = begin + 1; end <= by_index.size(); ++end) {
      result.peaks[begin].push_back(std::max(left.peak(in_left[begin], in_left[end]),
                                             right.peak(in_right[begin], in_right[end])));
    }
  }
  return result;
}

}  // namespace hardcap::tool
