// In `if (a) plan(); else step();`, with both inlined, a compiler may make one call do for both.
// Debug information then gives that call to plan(), or to neither. Such a call is doubtful.
#pragma once

#include "function_body.hpp"

namespace hardcap::tool {

// The calls and tail calls in `body` that `inlined` may share with other code.
std::vector<code_range> merged_calls(debug_info& debug, const function_body& body,
                                     const debug_info::function_code& inlined);

}  // namespace hardcap::tool
