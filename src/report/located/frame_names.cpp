// Simplifies demangled names, and classifies frames by them. The command uses this too, so it is
// compiled on Linux even if the build is not `located`.
#if defined(__linux__)

#include "frame_names.hpp"

namespace hardcap::detail {
namespace {

bool is_identifier_character(char character) noexcept {
  return character == '_' || (character >= '0' && character <= '9') ||
         (character >= 'a' && character <= 'z') || (character >= 'A' && character <= 'Z');
}

// `rest` starts with a space. Returns how much to skip if the space belongs to a qualifier or comes
// before a bracket, and zero if it ends a return type.
std::size_t qualifier_length(std::string_view rest) noexcept {
  for (const std::string_view each : {" const", " volatile", " &&", " &"}) {
    const bool ends_there =
        rest.size() == each.size() ||
        (rest.size() > each.size() && !is_identifier_character(rest[each.size()]));
    if (starts_with(rest, each) && ends_there) return each.size();
  }
  return starts_with_any(rest, {" [", " <"}) ? 1 : 0;
}

}  // namespace

std::size_t operator_length(std::string_view rest) noexcept {
  if (starts_with(rest, " ")) return std::min(rest.find_first_of("(<"), rest.size());
  if (starts_with_any(rest, {"<<=", ">>=", "<=>", "->*"})) return 3;
  if (starts_with_any(rest, {"()", "[]", "<<", ">>", "++", "--", "&&", "||", "->"})) return 2;
  return std::min<std::size_t>(rest.size() > 1 && rest[1] == '=' ? 2 : 1, rest.size());
}

// Inside parentheses, < and > may be operators, so there they are not counted as brackets.
std::size_t bracketed_length(std::string_view rest) noexcept {
  int round = 0;
  int others = 0;
  for (std::size_t at = 0; at < rest.size(); ++at) {
    const char character = rest[at];
    round += character == '(' ? 1 : character == ')' ? -1 : 0;
    if (round == 0)
      others += has_part("<[", {&character, 1}) ? 1 : has_part(">]", {&character, 1}) ? -1 : 0;
    if (round <= 0 && others <= 0) return at + 1;
  }
  return rest.size();
}

text plain_name(std::string_view function) noexcept {
  constexpr std::string_view unnamed = "(anonymous namespace)::";
  constexpr std::string_view keyword = "operator";
  text name;
  for (std::string_view rest = function; !rest.empty();) {
    auto length = static_cast<std::size_t>(
        std::find_if_not(rest.begin(), rest.end(), is_identifier_character) - rest.begin());
    if (std::string_view{rest.data(), length} == keyword) {
      length += operator_length({rest.data() + length, rest.size() - length});
    }
    if (length != 0) {
      name << std::string_view{rest.data(), length};
    } else if (starts_with(rest, unnamed)) {
      length = unnamed.size();
    } else if (starts_with_any(rest, {"(", "<", "["})) {
      length = bracketed_length(rest);
    } else if (rest[0] != ' ') {
      name << std::string_view{rest.data(), length = 1};
    } else if (const std::size_t qualifier = qualifier_length(rest); qualifier != 0) {
      length = qualifier;
    } else {
      // Everything so far was the return type.
      name = {};
      length = 1;
    }
    rest.remove_prefix(length);
  }
  return name;
}

text readable_name(std::string_view function) noexcept {
  constexpr std::size_t longest = 60;
  return function.size() <= longest ? text{} << function : plain_name(function);
}

bool is_runtime_library(std::string_view module) noexcept {
  return starts_with_any(last_component(module),
                         {"libc.so", "libm.so", "libpthread.so", "ld-linux", "libstdc++.so",
                          "libc++", "libgcc_s.so", "libtsan.so"});
}

bool is_system_module(std::string_view module) noexcept {
  return starts_with_any(module, {"/lib/", "/lib64/", "/usr/lib/", "/usr/lib64/"}) ||
         is_runtime_library(module);
}

int rank_as_site(frame_owner owner, bool has_line, std::string_view module) noexcept {
  if (owner == frame_owner::user) return has_line ? 3 : 2;
  return is_runtime_library(module) ? 0 : 1;
}

bool is_replaced_function(std::string_view name) noexcept {
  return starts_with_any(name, {"operator new", "operator delete"}) || name == "malloc" ||
         name == "calloc" || name == "realloc" || name == "free";
}

frame_owner owner_of(std::string_view function, std::string_view file,
                     std::string_view module) noexcept {
  const text plain = plain_name(function);
  const std::string_view name = plain.view();
  const bool is_sanitizers =
      starts_with_any(name, {"__interceptor_", "___interceptor_", "__asan", "__sanitizer"}) ||
      starts_with_any(last_component(module),
                      {"libasan.so", "libclang_rt.", "libhardcap-recorder."});
  // A replaced function has the file and line of the macro, which are in the user's code. So it is
  // recognised by its name.
  if (is_replaced_function(name) || is_sanitizers || has_part(file, "include/hardcap/") ||
      starts_with_any(name, {"hardcap::", "_ZN7hardcap", "_ZNK7hardcap", "_ZZN7hardcap"}) ||
      (starts_with(name, "hardcap_") && has_part(file, "src/c/"))) {
    return frame_owner::hardcap;
  }
  const bool is_system =
      starts_with_any(name, {"std::", "__gnu_cxx::", "__cxa_", "_ZNSt", "_ZNKSt", "_ZSt"}) ||
      has_any(file, {"/usr/include/", "/usr/local/include/", "/include/c++/", "/lib/gcc/",
                     "/lib/clang/"}) ||
      is_system_module(module);
  return is_system ? frame_owner::system : frame_owner::user;
}

}  // namespace hardcap::detail

#endif
