#include "function_body.hpp"

#include "tool/common/code_ranges.hpp"

namespace hardcap::tool {

function_body::function_body(module_file& module, std::vector<code_range> ranges)
    : ranges_{ranges} {
  sort_and_merge(ranges);
  bool is_within_exclusive = false;
  for (const code_range range : ranges) {
    std::string_view bytes = module.contents().code_in(range);
    for (std::uint64_t address = range.begin; address < range.end && is_readable_;) {
      const std::optional<decoded> next = decode(bytes, address);
      is_readable_ = next.has_value();
      if (!next) break;
      code_.push_back(*next);
      // A stub's stores between an exclusive load and its store may make that fail for ever.
      is_within_exclusive =
          next->opens_exclusive || (is_within_exclusive && !next->closes_exclusive);
      if (is_within_exclusive || next->closes_exclusive) code_.back().is_movable = false;
      if (next->is_direct_jump()) jumps_[next->target].push_back(address);
      bytes.remove_prefix(next->length);
      address = next->end();
    }
  }
}

function_body::iterator function_body::from(std::uint64_t address) const {
  return std::partition_point(begin(), end(),
                              [address](const decoded& each) { return each.address < address; });
}

bool function_body::follows_another(iterator at) const {
  return at != begin() && at != end() && at[-1].end() == at->address && !at[-1].never_goes_on();
}

const std::vector<std::uint64_t>& function_body::jumps_to(std::uint64_t address) const {
  static const std::vector<std::uint64_t> none;
  const auto found = jumps_.find(address);
  return found != jumps_.end() ? found->second : none;
}

}  // namespace hardcap::tool
