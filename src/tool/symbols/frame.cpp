// Formats frames for people to read.
#include "frame.hpp"

#include <algorithm>
#include <filesystem>
#include <sstream>

#include "tool/common/wording.hpp"

namespace hardcap::tool {

std::string frame::place() const {
  std::ostringstream text;
  if (line != 0) {
    std::error_code ignored;
    static const std::string here = std::filesystem::current_path(ignored).string() + "/";
    text << file.substr(detail::starts_with(file, here) && here != "/" ? here.size() : 0) << ':'
         << line;
  } else {
    text << detail::last_component(module) << (module.empty() ? "0x" : "+0x") << std::hex << offset;
  }
  return text.str();
}

std::string frame::description() const {
  return function.empty() ? place() : detail::readable_name(function).c_str() + (" at " + place());
}

std::string frame::headline(const std::string& what) const {
  const std::string text = place() + ": " + what;
  return function.empty() ? text : text + " in " + detail::readable_name(function).c_str();
}

std::size_t users_frame(const named_stack& stack) {
  const auto is_worse = [](const frame* left, const frame* right) {
    return left->rank < right->rank;
  };
  return static_cast<std::size_t>(std::max_element(stack.begin(), stack.end(), is_worse) -
                                  stack.begin());
}

std::string numbered_line(const named_stack& stack, std::size_t position) {
  return "    #" + std::to_string(position) + " " + printable(stack[position]->description()) +
         "\n";
}

}  // namespace hardcap::tool
