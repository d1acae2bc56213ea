// What the tool writes. Names from the program stay plain text in each.
#pragma once

#include "budget.hpp"

namespace hardcap::size {

struct report {
  profile needs;
  budget classes;
  // Where the classes came from, such as "20% headroom".
  std::string basis;
};

// The heading, one row for each class, and the total.
std::vector<std::vector<std::string>> class_rows(const report& of);
std::vector<std::string> summary_lines(const report& of);
std::string program_names(const profile& needs);

// 1234567 as "1,234,567".
std::string with_commas(std::uint64_t number);
// One line of UTF-8, without control characters.
std::string printable(const std::string& text);

std::string table_text(const report& of);
std::string header_text(const report& of);
std::string page_text(const report& of);

}  // namespace hardcap::size
