// The strays that share one call stack, and what the check has concluded about them.
#pragma once

#include <optional>

#include "tool/launcher/stack_sums.hpp"
#include "tool/symbols/frame.hpp"

namespace hardcap::tool {

// The counts come from `stack_sum`. A position is an index into `frames`, where 0 is the innermost.
struct stray_stack : stack_sum {
  const frame& site() const { return *frames[site_position]; }

  named_stack frames;
  // The call site: the frame that is blamed for these strays. It is in the user's code if possible.
  std::size_t site_position = 0;
  // The outermost frame that a pattern of --in matches, if any does. It is the call site or one of
  // its callers.
  std::optional<std::size_t> match_position{};
  // Whether the calls are frees, which --frees asks for, and not allocations.
  bool is_free = false;
  // Whether a rule of an allow file excuses them.
  bool is_excused = false;
};

}  // namespace hardcap::tool
