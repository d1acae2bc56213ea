// In `if (a) plan(); else step();`, with both inlined, a compiler may make one piece of code do for
// both. Debug information then gives it to one of the two, or to neither.
#pragma once

#include "function_body.hpp"

namespace hardcap::tool {

struct inlined_copy {
  // What runs only for the inlined function.
  std::vector<code_range> own;
  // What may run for it, or for other code.
  std::vector<code_range> doubtful;
  // If `own` only computes: an instruction that shows that it ran, where one is known.
  std::optional<std::uint64_t> start;
};

inlined_copy find_merged_code(debug_info& debug, const function_body& body,
                              const debug_info::function_code& inlined);

}  // namespace hardcap::tool
