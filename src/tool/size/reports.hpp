// The three outputs of `hardcap size`: the table, the header and the HTML page. Each escapes the
// names that come from the program, so that they cannot be taken for code, markup or control
// characters.
#pragma once

#include <optional>

#include "budget.hpp"

namespace hardcap::tool {

// All that the outputs are made from.
struct sizing_result {
  profile needs;
  budget classes;
  // Where the classes came from: "the saved budget", or a text such as "20% headroom".
  std::string basis;
  // The caps that a general heap needs under each policy.
  std::uint64_t cached_cap = 0;
  std::uint64_t thread_safe_cap = 0;
  // Set if the header is to define a general heap, and not size classes.
  std::optional<heap_policy> policy;
};

std::string table_text(const sizing_result& result);
std::string header_text(const sizing_result& result);
std::string page_text(const sizing_result& result);

}  // namespace hardcap::tool
