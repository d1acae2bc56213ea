#include "function_name.hpp"

#include <cxxabi.h>

#include <algorithm>
#include <cstdlib>
#include <memory>
#include <set>

#include "report/located/frame_names.hpp"
#include "tool/common/pattern.hpp"

namespace hardcap::tool {
namespace {

using detail::has_part;
using detail::skip;
using detail::starts_with;
using detail::take;

constexpr std::size_t npos = std::string_view::npos;
constexpr std::string_view word_letters =
    "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_$";

// One word, so that it is not read as parameters.
constexpr std::string_view unnamed_namespace = "$anonymous";

// A word, or any other one letter.
std::string_view take_token(std::string_view& rest) {
  return take(rest, std::max<std::size_t>(rest.find_first_not_of(word_letters), 1));
}

void append_token(std::string& text, std::string_view token) {
  const bool parts_two_words = !text.empty() && !token.empty() &&
                               word_letters.find(text.back()) != npos &&
                               word_letters.find(token.front()) != npos;
  text.append(parts_two_words ? " " : "").append(token);
}

// Removes what only some sources of a name have.
std::string without_noise(std::string_view rest) {
  std::string kept;
  while (!rest.empty()) {
    if (skip(rest, "__cxx11::") || skip(rest, "__1::")) continue;
    if (skip(rest, "(anonymous namespace)")) {
      kept += unnamed_namespace;
    } else if (skip(rest, "[abi:") || skip(rest, " [clone ")) {
      take(rest, rest.find(']') + 1);
    } else {
      kept += take_token(rest);
    }
  }
  return kept;
}

// The words of a built-in integer type, which may come in any order.
class integer_type {
 public:
  bool add(std::string_view word) {
    static const std::set<std::string_view> all{"signed", "unsigned", "short",   "long",
                                                "int",    "char",     "__int128"};
    if (all.count(word) != 0) words_.insert(word);
    return all.count(word) != 0;
  }

  void move_to(std::string& text) {
    if (words_.count("char") == 0 && words_.erase("signed") != 0) words_.insert("int");
    if (words_.size() > words_.count("int")) words_.erase("int");
    for (const std::string_view word : words_) append_token(text, word);
    words_.clear();
  }

 private:
  std::multiset<std::string_view> words_;
};

// Template arguments or parameters, with `const` after the type that it belongs to.
std::string in_one_spelling(std::string_view rest) {
  std::string text;
  integer_type integer;
  // For each open bracket: the qualifiers that wait for the end of a type.
  std::vector<std::set<std::string_view>> waiting{1};
  while (!rest.empty()) {
    std::string_view token = take_token(rest);
    if (token == unnamed_namespace) take(rest, 2);
    if (token == " " || token == unnamed_namespace || integer.add(token)) continue;
    if (token == "const" || token == "volatile") {
      waiting.back().insert(token);
      continue;
    }
    integer.move_to(text);
    if (has_part("*&,()[>", token)) {
      for (const std::string_view qualifier : waiting.back()) append_token(text, qualifier);
      waiting.back().clear();
    }
    if (has_part("(<", token)) waiting.emplace_back();
    if (has_part(")>", token) && waiting.size() > 1) waiting.pop_back();
    // The demangler writes 5ul for 5.
    if (has_part("0123456789", token.substr(0, 1)))
      token = token.substr(0, token.find_first_of("uUlL"));
    append_token(text, token);
  }
  integer.move_to(text);
  for (const std::string_view qualifier : waiting.back()) append_token(text, qualifier);
  return text == "(void)" ? "()" : text;
}

bool is_qualifier(std::string_view rest) {
  const std::string_view token = take_token(rest);
  return token == "const" || token == "volatile" || token == "&" || token == "*";
}

// Compilers number the lambdas of a function in their own ways, and debug information not at all.
std::string without_lambda_number(const std::string& name) {
  return starts_with(name, "{lambda") || starts_with(name, "$_") ? "{lambda}" : name;
}

std::string as_demangler_gives(const std::string& symbol) {
  const std::unique_ptr<char, void (*)(void*)> result{
      abi::__cxa_demangle(symbol.c_str(), nullptr, nullptr, nullptr), &std::free};
  return result ? result.get() : "";
}

// A template's return type may be any expression, and may even surround the name. The demangler
// leaves it out for the function around a local variable, so we ask for that of one called x.
std::string demangled_or_empty(const std::string& symbol) {
  const std::string local = as_demangler_gives("_ZZ" + symbol.substr(2) + "E1x");
  return local.size() > 3 ? local.substr(0, local.size() - 3) : as_demangler_gives(symbol);
}

}  // namespace

std::string demangled(std::string_view symbol) {
  // GCC gives the body of a coroutine one parameter, whose type is the source's symbol and
  // `.Frame`.
  const std::size_t frame = symbol.find(".Frame");
  for (std::size_t at = 0; frame != npos && (at = symbol.find("_Z", at + 1)) < frame;) {
    std::string source = demangled_or_empty(std::string{symbol.substr(at, frame - at)});
    if (!source.empty()) return source;
  }
  // A symbol table may add a version, and a clone has a suffix such as `.cold` or `.isra.0`.
  const std::string stem{symbol.substr(0, symbol.find_first_of("@.", 1))};
  const std::string name = starts_with(stem, "_Z") ? demangled_or_empty(stem) : "";
  return name.empty() ? stem : name;
}

function_name::function_name(std::string_view text) {
  const std::string cleaned = without_noise(text);
  for (std::string_view rest = cleaned; !rest.empty();) {
    component& last = components_.back();
    const bool is_spaced = !take(rest, rest.find_first_not_of(' ')).empty();
    if (starts_with(rest, "::")) {
      take(rest, std::min(rest.find_first_not_of(' ', 2), rest.size()));
      if (!last.name.empty()) components_.emplace_back();
      qualifiers_.clear();
    } else if (starts_with(rest, "<") || starts_with(rest, "(")) {
      std::string& bracketed = rest[0] == '<' ? last.template_arguments : last.parameters;
      bracketed = in_one_spelling(take(rest, detail::bracketed_length(rest)));
    } else if (!last.parameters.empty() && is_qualifier(rest)) {
      append_token(qualifiers_, take_token(rest));
    } else if (is_spaced && !rest.empty() && !(last.name + last.parameters).empty()) {
      // What came before was the return type.
      components_.assign(1, {});
      qualifiers_.clear();
    } else if (starts_with(rest, "{lambda(")) {
      last.name += take(rest, 7);
      take(rest, detail::bracketed_length(rest));
    } else {
      const std::string_view token = take_token(rest);
      last.name += token;
      if (token != "operator") continue;
      // A user may put a space before the sign.
      if (rest.size() > 1 && rest[0] == ' ' && word_letters.find(rest[1]) == npos) take(rest, 1);
      append_token(last.name, in_one_spelling(take(rest, detail::operator_length(rest))));
    }
  }
}

std::string function_name::whole() const {
  std::string text;
  for (const component& each : components_) {
    text += (text.empty() ? "" : "::") + each.name + each.template_arguments + each.parameters;
  }
  return text + qualifiers_;
}

std::string function_name::plain() const {
  std::string text;
  for (const component& each : components_) {
    if (each.name != unnamed_namespace)
      text += (text.empty() ? "" : "::") + without_lambda_number(each.name);
  }
  return text;
}

function_pattern::function_pattern(std::string_view text, scopes given)
    : parts_{text}, scopes_{given}, text_{parts_.whole()} {
  const function_name::component& last = parts_.components_.back();
  text_without_parameters_ =
      text_.substr(0, text_.size() - last.parameters.size() - parts_.qualifiers_.size());
  // Mangling abbreviates these, and compilers name lambdas as they like.
  for (const function_name::component& each : parts_.components_) {
    std::string_view name = each.name;
    take(name, name.find_first_of(word_letters));
    if (has_part(text_, "std") || has_part(each.name, "operator") ||
        has_part(each.name, "lambda") || each.name == unnamed_namespace)
      continue;
    if (!name.empty()) word_ = take_token(name);
  }
}

bool function_pattern::matches(const std::string& function) const {
  if (function.empty() || !may_match_symbol(function)) return false;
  const function_name name{function};
  const std::size_t starts = scopes_ == scopes::all_given ? 1 : name.components_.size();
  for (std::size_t first = 0; first < starts; ++first) {
    if (fits(name, first, "")) return true;
  }
  return false;
}

// Spells the name from `next` on, with and without each part that the pattern may have left out. No
// bracket is spelled unless the pattern has one, or `ns::*` would match by what lies inside it.
bool function_pattern::fits(const function_name& name, std::size_t next,
                            const std::string& so_far) const {
  const function_name::component& part = name.components_[next];
  const bool is_last = next + 1 == name.components_.size();
  if (part.name == unnamed_namespace && !is_last) {
    if (fits(name, next + 1, so_far)) return true;
    if (!has_part(text_, unnamed_namespace)) return false;
  }
  const auto with_and_without = [](bool is_wanted, const std::string& text) {
    return std::set<std::string>{"", is_wanted ? text : ""};
  };
  const std::string own = has_part(text_, "#") || has_part(text_, "$_")
                              ? so_far + part.name
                              : so_far + without_lambda_number(part.name);
  for (const std::string& arguments :
       with_and_without(has_part(text_, "<"), part.template_arguments)) {
    const std::string head = own + arguments;
    if (!is_last) {
      for (const std::string& parameters :
           with_and_without(has_part(text_without_parameters_, "("), part.parameters)) {
        if (fits(name, next + 1, (head + parameters).append("::"))) return true;
      }
    } else if (text_ == text_without_parameters_ ||
               (part.parameters.empty() && !has_part(text_without_parameters_, "*"))) {
      if (tool::matches(text_without_parameters_, head)) return true;
    } else if (tool::matches(text_, head + part.parameters +
                                        (parts_.qualifiers_.empty() ? "" : name.qualifiers_))) {
      return true;
    }
  }
  return false;
}

bool function_pattern::may_match(std::string_view last_part) const {
  const std::string& wanted = parts_.components_.back().name;
  // A star may stand for scopes as well.
  const std::size_t star = wanted.rfind('*');
  if (star == npos && !starts_with(wanted, "operator") && !starts_with(last_part, wanted))
    return false;
  return tool::matches(wanted.substr(star != npos ? star : 0),
                       function_name{last_part}.components_.back().name);
}

bool function_pattern::may_match_symbol(std::string_view symbol) const {
  return has_part(symbol, word_);
}

}  // namespace hardcap::tool
