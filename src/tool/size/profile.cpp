#include "profile.hpp"

#include <tuple>

#include "tool/common/error.hpp"

namespace hardcap::tool {
namespace {

// For each of `all`, and for their end, how many of `part`'s buckets come before it.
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
  const bool left_leads = left.peak_bytes >= right.peak_bytes;
  profile result = left_leads ? left : right;
  const profile& other = left_leads ? right : left;
  result.programs.insert(other.programs.begin(), other.programs.end());
  result.is_partial = left.is_partial || right.is_partial;
  result.peak_buddy_bytes = std::max(left.peak_buddy_bytes, right.peak_buddy_bytes);
  result.is_replayed = left.is_replayed && right.is_replayed;
  result.has_threads = left.has_threads || right.has_threads;
  for (std::size_t heap = 0; heap < replayed_heaps; ++heap)
    result.extents[heap] = std::max(left.extents[heap], right.extents[heap]);
  for (const auto& [name, totals] : other.sites) result.sites[name].add(totals);

  std::map<std::size_t, bucket> cells;
  for (const bucket& each : result.buckets) cells.emplace(bucket_of(each.smallest), each);
  for (bucket each : other.buckets) {
    each.bytes_at_peak = 0;
    const auto [cell, is_new] = cells.emplace(bucket_of(each.smallest), each);
    if (!is_new) cell->second.include(each);
  }
  result.buckets.clear();
  for (const auto& cell : cells) result.buckets.push_back(cell.second);

  const std::vector<std::size_t> in_left = positions_in(left, result.buckets);
  const std::vector<std::size_t> in_right = positions_in(right, result.buckets);
  result.peaks.assign(cells.size(), {});
  for (std::size_t begin = 0; begin < cells.size(); ++begin) {
    for (std::size_t end = begin + 1; end <= cells.size(); ++end) {
      result.peaks[begin].push_back(std::max(left.peak(in_left[begin], in_left[end]),
                                             right.peak(in_right[begin], in_right[end])));
    }
  }
  return result;
}

}  // namespace hardcap::tool
