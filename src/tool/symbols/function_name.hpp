// Function names, and the patterns that users write for them in --in and in allow files.
//
// The demangler, GCC's DWARF, Clang's DWARF and a user may each spell the same function
// differently: `unsigned long` or `long unsigned int`, `const T&` or `T const&`. So the name and
// the pattern are both parsed into one canonical spelling before they are compared.
#pragma once

#include <string>
#include <string_view>
#include <vector>

namespace hardcap::tool {

// Demangles a symbol, and leaves out the return type. A clone that the compiler has made, such as
// `f.cold`, or a part of a coroutine gets the name of the function in the source. A symbol that is
// not mangled only loses its suffix.
std::string demangled(std::string_view symbol);

// A demangled name, or a pattern, split at each `::` and put into the canonical spelling.
class function_name {
 public:
  explicit function_name(std::string_view text);

  // The full name, which is the same for all spellings of one function.
  std::string canonical() const;
  // Only the scopes and the name, without template arguments, parameters, unnamed namespaces and
  // the numbers of lambdas. This part stays the same from build to build.
  std::string plain() const;

 private:
  friend class function_pattern;

  // One scope, or the function itself. The last two fields include their brackets. A scope has
  // parameters if it is a function, as the one around a lambda is.
  struct component {
    std::string name;
    std::string template_arguments;
    std::string parameters;
  };

  std::vector<component> components_{1};
  // What follows the last parameter list, such as `const`.
  std::string qualifiers_;
};

// A pattern for function names, in which `*` matches any text. It may leave out the return type,
// template arguments and parameters.
class function_pattern {
 public:
  // Whether the pattern may leave out leading namespaces and classes. --in may, and a rule in an
  // allow file may not.
  enum class scopes { all_given, outer_ones_optional };

  function_pattern(std::string_view text, scopes given);

  // Whether the pattern matches a demangled name. If the name has no parameter list, as a C symbol
  // has none, the pattern's parameters are ignored, provided that no `*` comes before them.
  bool matches(const std::string& function) const;
  // Whether the pattern could match a function of which only the unqualified name is known, such as
  // `step` or `max<int>`.
  bool may_match_unqualified(std::string_view last_part) const;
  // Whether the pattern has no scope, template argument or parameter.
  bool is_unqualified() const { return text_ == parts_.components_.back().name; }
  // A quick filter that needs no demangling. If it returns false, the pattern cannot match.
  bool may_match_symbol(std::string_view symbol) const;

 private:
  bool matches_from(const function_name& name, std::size_t next, const std::string& so_far) const;

  function_name parts_;
  scopes scopes_;
  // The pattern in the canonical spelling.
  std::string text_;
  std::string text_without_parameters_;
  // An identifier that occurs in every matching symbol, mangled or not. Empty if there is none.
  std::string required_word_;
};

}  // namespace hardcap::tool
