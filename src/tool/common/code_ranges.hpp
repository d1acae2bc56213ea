// Operations on lists of address ranges.
#pragma once

#include <algorithm>
#include <vector>

#include "protocol.hpp"

namespace hardcap::tool {

inline bool contains(const std::vector<code_range>& ranges, std::uint64_t address) {
  return std::any_of(ranges.begin(), ranges.end(),
                     [address](code_range each) { return each.contains(address); });
}

// Sorts the ranges, and joins those that overlap or touch.
inline void sort_and_merge(std::vector<code_range>& ranges) {
  std::sort(ranges.begin(), ranges.end(),
            [](code_range left, code_range right) { return left.begin < right.begin; });
  std::vector<code_range> merged;
  for (const code_range each : ranges) {
    if (merged.empty() || merged.back().end < each.begin) merged.push_back(each);
    merged.back().end = std::max(merged.back().end, each.end);
  }
  ranges = std::move(merged);
}

// Returns the ranges of all addresses outside `ranges`, which must be sorted and merged.
inline std::vector<code_range> complement_of(const std::vector<code_range>& ranges) {
  std::vector<code_range> gaps{{0, UINT64_MAX}};
  for (const code_range each : ranges) {
    gaps.back().end = each.begin;
    gaps.push_back({each.end, UINT64_MAX});
  }
  return gaps;
}

}  // namespace hardcap::tool
