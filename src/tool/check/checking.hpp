// Runs a program under the rules.
#pragma once

#include <optional>

#include "findings.hpp"

namespace hardcap::tool {

struct check_rules {
  std::vector<std::string> functions;
  // How many allocations beneath those functions pass first.
  std::uint64_t warm_up = 0;
  std::vector<std::string> threads;
  bool realtime = false;
  std::optional<double> after_seconds;
  // From the start.
  std::optional<double> for_seconds;
  bool frees = false;
  bool wants_flames = false;
};

// The findings point into `modules`.
findings check_program(const launch_options& launch, const check_rules& rules, allow_list& allowed,
                       module_set& modules);

}  // namespace hardcap::tool
