// Decodes a function's instructions, and indexes its jumps by their targets.
#include "function_body.hpp"

#include "tool/common/code_ranges.hpp"

namespace hardcap::tool {

function_body::function_body(module_file& module, std::vector<code_range> ranges)
    : ranges_{ranges} {
  sort_and_merge(ranges);
  bool is_within_exclusive = false;
  for (const code_range range : ranges) {
    std::string_view bytes = module.contents().code_in(range);
    for (std::uint64_t address = range.begin; address < range.end && is_decoded_;) {
      const std::optional<decoded> next = decode(bytes, address);
      is_decoded_ = next.has_value();
      if (!next) break;
      code_.push_back(*next);
      // No instruction from a load-exclusive to its store-exclusive may go to a stub. The stub's
      // own stores could clear the exclusive monitor, and the retry loop would then never end.
      is_within_exclusive =
          next->opens_exclusive || (is_within_exclusive && !next->closes_exclusive);
      if (is_within_exclusive || next->closes_exclusive) code_.back().is_relocatable = false;
      if (next->is_direct_jump()) jumps_[next->target].push_back(address);
      bytes.remove_prefix(next->length);
      address = next->end();
    }
  }
}

function_body::iterator function_body::lower_bound(std::uint64_t address) const {
  return std::partition_point(begin(), end(),
                              [address](const decoded& each) { return each.address < address; });
}

bool function_body::is_reached_by_fall_through(iterator at) const {
  return at != begin() && at != end() && at[-1].end() == at->address &&
         !at[-1].never_falls_through();
}

const std::vector<std::uint64_t>& function_body::jumps_to(std::uint64_t address) const {
  static const std::vector<std::uint64_t> none;
  const auto found = jumps_.find(address);
  return found != jumps_.end() ? found->second : none;
}

}  // namespace hardcap::tool
