#pragma once

#include <algorithm>

#include "support/scratch.hpp"

namespace support {

// "name.cpp:12" for the line of `source` that ends in the comment "// line: TAG".
inline std::string line_of(const std::string& source, const std::string& tag) {
  const std::string text = read_file(source);
  const std::size_t found = text.find("// line: " + tag + "\n");
  if (found == std::string::npos) throw std::runtime_error{source + " has no line " + tag};
  const auto before = std::count(text.begin(), text.begin() + static_cast<long>(found), '\n');
  return std::filesystem::path{source}.filename().string() + ":" + std::to_string(before + 1);
}

}  // namespace support
