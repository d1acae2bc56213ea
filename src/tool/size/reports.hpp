// What the tool writes. Names from the program stay plain text in each.
#pragma once

#include <optional>

#include "budget.hpp"

namespace hardcap::tool {

struct report {
  profile needs;
  budget classes;
  // Where the classes came from, such as "20% headroom".
  std::string basis;
  std::uint64_t cached_cap = 0;
  std::uint64_t thread_safe_cap = 0;
  // Set if the header is for a general heap.
  std::optional<heap_policy> policy;
};

// The heading, one row for each class, and the total.
std::vector<std::vector<std::string>> class_rows(const report& of);
std::vector<std::string> summary_lines(const report& of);
std::string program_names(const profile& needs);

std::string table_text(const report& of);
std::string header_text(const report& of);
std::string page_text(const report& of);

}  // namespace hardcap::tool
