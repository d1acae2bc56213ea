// What the tool writes. Names from the program stay plain text in each.
#pragma once

#include "budget.hpp"

namespace hardcap::tool {

struct report {
  profile needs;
  budget classes;
  // Where the classes came from, such as "20% headroom".
  std::string basis;
  std::uint64_t general_cap = 0;
  // The header is for the general heap.
  bool is_general = false;
};

// The heading, one row for each class, and the total.
std::vector<std::vector<std::string>> class_rows(const report& of);
std::vector<std::string> summary_lines(const report& of);
std::string program_names(const profile& needs);

std::string table_text(const report& of);
std::string header_text(const report& of);
std::string page_text(const report& of);

}  // namespace hardcap::tool
