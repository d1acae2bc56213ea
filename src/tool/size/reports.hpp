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

std::string table_text(const report& of);
std::string header_text(const report& of);
std::string page_text(const report& of);

}  // namespace hardcap::tool
