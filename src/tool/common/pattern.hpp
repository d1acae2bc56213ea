// Wildcard patterns, in which * matches any text and every other character matches itself. The
// recorder uses them too, so matching does not allocate.
#pragma once

#include <string_view>

namespace hardcap::tool {

// Whether the pattern matches all of `text`. After a mismatch it backtracks to the latest *, and
// lets that take one more character.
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

// Whether the pattern matches all of `text`, or all that follows some `separator` in it. With the
// separator "/", the pattern "b/c" matches "a/b/c".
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
