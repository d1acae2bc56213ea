#pragma once

#include <optional>

#include "tool/launcher/stack_sums.hpp"
#include "tool/symbols/frame.hpp"

namespace hardcap::tool {

// The strays that have one stack. Positions count from the innermost frame.
struct stray_stack : stack_sum {
  const frame& site() const { return *frames[site_position]; }

  named_stack frames;
  // The frame that is blamed.
  std::size_t site_position = 0;
  // The outermost frame that --in names, which is never beneath the site.
  std::optional<std::size_t> match_position{};
  bool is_free = false;
  bool is_waived = false;
};

}  // namespace hardcap::tool
