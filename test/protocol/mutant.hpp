// A mutant is a deliberate fault, which shows that the model check can fail. CMakeLists.txt writes
// copies of the headers with every mutant in them, each behind a call to is_mutant().
#pragma once

#include <cstdlib>
#include <iostream>
#include <string_view>

// Whether the environment variable MUTANT switches this mutant on.
inline bool is_mutant(std::string_view name) {
  static const char* const chosen = std::getenv("MUTANT");
  return chosen != nullptr && chosen == name;
}
