#include "frame.hpp"

#include <cxxabi.h>

#include <algorithm>
#include <cstring>
#include <filesystem>
#include <memory>
#include <sstream>

#include "tool/common/pattern.hpp"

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

std::string frame::name() const { return detail::readable_name(function).c_str(); }

std::string frame::description() const {
  return function.empty() ? place() : name() + " at " + place();
}

std::size_t users_frame(const named_stack& stack) {
  const auto is_worse = [](const frame* left, const frame* right) {
    return left->rank < right->rank;
  };
  return static_cast<std::size_t>(std::max_element(stack.begin(), stack.end(), is_worse) -
                                  stack.begin());
}

std::string demangled(const char* symbol) {
  // A symbol table may add a version.
  std::string name{symbol, std::strcspn(symbol, "@")};
  if (!detail::starts_with(name, "_Z")) return name;
  const std::unique_ptr<char, void (*)(void*)> result{
      abi::__cxa_demangle(name.c_str(), nullptr, nullptr, nullptr), &std::free};
  return result ? result.get() : name;
}

bool names_function(std::string_view pattern, const std::string& function, bool in_any_namespace) {
  if (function.empty()) return false;
  const auto fits = [&](std::string_view name) {
    return in_any_namespace ? matches_an_end(pattern, name, "::") : matches(pattern, name);
  };
  const detail::text plain = detail::plain_name(function);
  // The compiler's copies of a C function are called name.cold, name.part.0 and the like.
  if (fits(plain.view().substr(0, plain.view().find('.')))) return true;
  // Otherwise `ns::*` would match any function that returns or takes something from there.
  if (pattern.find_first_of("(<") == std::string_view::npos) return false;
  // The whole name, from each word on, up to each bracket that may end it.
  for (std::size_t start = 0; start != std::string::npos;) {
    const std::string_view rest = std::string_view{function}.substr(start);
    for (const std::size_t end : {rest.size(), rest.rfind(')') + 1, rest.rfind('(')}) {
      if (detail::plain_name(rest).view() == plain.view() && fits(rest.substr(0, end))) return true;
    }
    start = function.find(' ', start);
    start += start != std::string::npos ? 1 : 0;
  }
  return false;
}

}  // namespace hardcap::tool
