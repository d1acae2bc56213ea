#pragma once

#include <cmath>
#include <optional>
#include <set>

#include "tool/symbols/frame.hpp"

namespace hardcap::tool {

// The strays that have one stack. Positions count from the innermost frame.
struct stray_stack {
  const frame& site() const { return *frames[site_position]; }

  named_stack frames;
  // The frame that is blamed.
  std::size_t site_position = 0;
  // The outermost frame that --in names, which is never beneath the site.
  std::optional<std::size_t> match_position;
  bool is_free = false;
  std::uint64_t count = 0;
  std::uint64_t bytes = 0;
  double first_seconds = HUGE_VAL;
  std::set<std::string> threads;
  bool is_waived = false;
};

}  // namespace hardcap::tool
