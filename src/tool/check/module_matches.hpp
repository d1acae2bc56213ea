// The code in one module that the patterns of --in refer to.
//
// Matching code certainly belongs to a matching function, as its body or as an inlined instance. An
// allocation beneath it is a stray. Doubtful code may belong to such a function, but the build does
// not tell. An allocation beneath only doubtful code is not a stray, but it prevents a pass.
#pragma once

#include "tool/code/watch_plan.hpp"
#include "tool/symbols/function_name.hpp"

namespace hardcap::tool {

// Why code is doubtful:
// - no_debug_info: it has no DWARF, so the function may be inlined there unseen.
// - lines_only: it is an inlined instance whose scopes are unknown, as with -g1, and whose name
//   fits.
// - folded: identical code folding has made one body serve several functions.
// - merged: the compiler may have merged it with an inlined instance; see code/merged_code.cpp.
enum class doubt_cause { no_debug_info, lines_only, folded, merged };

// A pattern is identified by its index in the list that the constructor gets.
struct module_matches {
  // A function that at least one pattern matches.
  struct function {
    std::string name;
    // The patterns that match it.
    std::set<std::size_t> patterns;
    // The probes and exits of its body and of all its inlined instances.
    watched_code points;
    bool has_run = false;
  };
  // A pattern, and the reason why some code is doubtful for it.
  using doubt_key = std::pair<std::size_t, doubt_cause>;

  module_matches(module_file& module, const std::vector<function_pattern>& patterns);

  // Keyed by function_name::canonical().
  std::map<std::string, function> functions;
  // The matching code of all patterns, sorted and merged.
  std::vector<code_range> matching;
  std::map<doubt_key, std::vector<code_range>> doubtful;
  // The instructions for the recorder to patch, from the highest address down.
  std::vector<watch_point> points;
};

}  // namespace hardcap::tool
