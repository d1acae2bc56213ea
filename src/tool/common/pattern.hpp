// Patterns in which * matches any text. The preloaded library uses them too, so nothing allocates.
#pragma once

#include <string_view>

namespace hardcap::tool {

inline bool matches(std::string_view pattern, std::string_view text) noexcept {
  std::size_t star = std::string_view::npos;
  std::size_t resume = 0;
  std::size_t at = 0;
  for (std::size_t letter = 0; letter < text.size();) {
    if (at < pattern.size() && pattern[at] == '*') {
      star = ++at;
      resume = letter;
    } else if (at < pattern.size() && pattern[at] == text[letter]) {
      ++at;
      ++letter;
    } else if (star != std::string_view::npos) {
      at = star;
      letter = ++resume;
    } else {
      return false;
    }
  }
  return pattern.find_first_not_of('*', at) == std::string_view::npos;
}

// Also if it matches what follows any `separator`.
inline bool matches_an_end(std::string_view pattern, std::string_view text,
                           std::string_view separator) noexcept {
  while (!matches(pattern, text)) {
    const std::size_t found = text.find(separator);
    if (found == std::string_view::npos) return false;
    text.remove_prefix(found + separator.size());
  }
  return true;
}

}  // namespace hardcap::tool
