// Helpers for searching and parsing a std::string_view. Unlike substr(), none of them can throw.
#pragma once

#include <algorithm>
#include <initializer_list>
#include <string_view>

namespace hardcap::detail {

inline bool starts_with(std::string_view whole, std::string_view start) noexcept {
  return whole.size() >= start.size() && std::string_view{whole.data(), start.size()} == start;
}

inline bool has_part(std::string_view whole, std::string_view part) noexcept {
  return whole.find(part) != std::string_view::npos;
}

inline bool starts_with_any(std::string_view whole,
                            std::initializer_list<const char*> starts) noexcept {
  return std::any_of(starts.begin(), starts.end(),
                     [whole](const char* start) { return starts_with(whole, start); });
}

inline bool has_any(std::string_view whole, std::initializer_list<const char*> parts) noexcept {
  return std::any_of(parts.begin(), parts.end(),
                     [whole](const char* part) { return has_part(whole, part); });
}

inline std::string_view last_component(std::string_view path) noexcept {
  path.remove_prefix(path.rfind('/') + 1);
  return path;
}

// Removes up to `length` characters from the start of `rest`, and returns them.
inline std::string_view take(std::string_view& rest, std::size_t length) noexcept {
  const std::string_view taken{rest.data(), std::min(length, rest.size())};
  rest.remove_prefix(taken.size());
  return taken;
}

// If `rest` begins with `start`, removes that prefix and returns true.
inline bool skip(std::string_view& rest, std::string_view start) noexcept {
  return starts_with(rest, start) && !take(rest, start.size()).empty();
}

// Returns the text before the first separator, and leaves the text after it in `rest`. If there is
// no separator, it takes everything.
inline std::string_view take_until(std::string_view& rest, char separator) noexcept {
  const std::string_view taken = take(rest, rest.find(separator));
  take(rest, 1);
  return taken;
}

inline std::string_view trimmed(std::string_view whole) noexcept {
  take(whole, whole.find_first_not_of(" \t\r\n"));
  return take(whole, whole.find_last_not_of(" \t\r\n") + 1);
}

}  // namespace hardcap::detail
