// Names of functions, and the patterns that users write for them.
//
// The demangler, GCC's debug information, Clang's and a user each spell one function in their own
// way: `unsigned long` or `long unsigned int`, `const T&` or `T const&`. So both sides are brought
// into one spelling before they are compared.
#pragma once

#include <string>
#include <string_view>
#include <vector>

namespace hardcap::tool {

// Without a return type. A clone that the compiler has made, or a part of a coroutine, gets the
// name of its source.
std::string demangled(std::string_view symbol);

class function_name {
 public:
  explicit function_name(std::string_view text);

  // Equal for all spellings of one function.
  std::string whole() const;
  // Only the scopes and the name, as all builds have them.
  std::string plain() const;

 private:
  friend class function_pattern;

  // What lies between two `::`. The brackets are kept.
  struct component {
    std::string name;
    std::string template_arguments;
    std::string parameters;
  };

  std::vector<component> components_{1};
  // What follows the last parameters, such as `const`.
  std::string qualifiers_;
};

// `*` matches any text. It may leave out the return type, template arguments and parameters.
class function_pattern {
 public:
  enum class scopes { all_given, outer_ones_optional };

  function_pattern(std::string_view text, scopes given);

  // A name without parameters, as in C, has any, if the pattern spells the name out.
  bool matches(const std::string& function) const;
  // For a function of which only the last part of the name is known, as in `step` or `max<int>`.
  bool may_match(std::string_view last_part) const;
  // It gives no scope, template argument or parameter.
  bool is_one_word() const { return text_ == parts_.components_.back().name; }
  // A quick test that most other symbols fail, without demangling.
  bool may_match_symbol(std::string_view symbol) const;

 private:
  bool fits(const function_name& name, std::size_t next, const std::string& so_far) const;

  function_name parts_;
  scopes scopes_;
  std::string text_;
  std::string text_without_parameters_;
  // Part of every symbol that matches; or empty.
  std::string word_;
};

}  // namespace hardcap::tool
