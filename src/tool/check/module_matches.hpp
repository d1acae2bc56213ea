// What the patterns of --in mean in one module: which code is theirs, and which may be.
#pragma once

#include "tool/code/watch_plan.hpp"
#include "tool/symbols/function_name.hpp"

namespace hardcap::tool {

// Why a build does not tell whether code belongs to a function.
enum class doubt_cause { no_debug_info, lines_only, folded, merged };

struct module_matches {
  struct function {
    std::string name;
    // The positions of the patterns that match it.
    std::set<std::size_t> patterns;
    // Of all its copies.
    watched_code points;
    bool has_run = false;
  };
  using doubt_key = std::pair<std::size_t, doubt_cause>;

  module_matches(module_file& module, const std::vector<function_pattern>& patterns);

  // By function_name::whole().
  std::map<std::string, function> functions;
  std::vector<code_range> matching;
  // By the position of a pattern, and the cause.
  std::map<doubt_key, std::vector<code_range>> doubtful;
  std::vector<watch_point> points;
};

}  // namespace hardcap::tool
