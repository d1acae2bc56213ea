#pragma once

#include <cstdlib>
#include <iostream>
#include <string_view>

// Used by the mutated headers that CMakeLists.txt writes.
inline bool is_mutant(std::string_view name) {
  static const char* const chosen = std::getenv("MUTANT");
  return chosen != nullptr && chosen == name;
}
