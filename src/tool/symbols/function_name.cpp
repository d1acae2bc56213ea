// Demangles symbols, puts names into the canonical spelling, and matches patterns against them.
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
constexpr std::string_view word_characters =
    "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_$";

// Replaces "(anonymous namespace)", whose brackets would be parsed as a parameter list.
constexpr std::string_view unnamed_namespace = "$anonymous";

// Removes and returns the next token, which is a word or any other single character.
std::string_view take_token(std::string_view& rest) {
  return take(rest, std::max<std::size_t>(rest.find_first_not_of(word_characters), 1));
}

// Appends a token, with a space only where two words would otherwise run together.
void append_token(std::string& text, std::string_view token) {
  const bool needs_space = !text.empty() && !token.empty() &&
                           word_characters.find(text.back()) != npos &&
                           word_characters.find(token.front()) != npos;
  text.append(needs_space ? " " : "").append(token);
}

// Removes the parts that only some spellings of a name have: the standard library's inline
// namespaces, ABI tags and clone suffixes. Also replaces the unnamed namespace with one word.
std::string without_tags(std::string_view rest) {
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

// Collects the keywords of a built-in integer type, which may come in any order.
class integer_type {
 public:
  // Returns false if `word` is not such a keyword.
  bool add(std::string_view word) {
    static const std::set<std::string_view> all{"signed", "unsigned", "short",   "long",
                                                "int",    "char",     "__int128"};
    if (all.count(word) != 0) words_.insert(word);
    return all.count(word) != 0;
  }

  // Appends the keywords in alphabetical order, without a redundant `signed` or `int`, and forgets
  // them.
  void move_to(std::string& text) {
    if (words_.count("char") == 0 && words_.erase("signed") != 0) words_.insert("int");
    if (words_.size() > words_.count("int")) words_.erase("int");
    for (const std::string_view word : words_) append_token(text, word);
    words_.clear();
  }

 private:
  std::multiset<std::string_view> words_;
};

// Respells a list of template arguments or parameters: no needless spaces, one form for each
// integer type, and `const` after the type that it qualifies.
std::string canonical_types(std::string_view rest) {
  std::string text;
  integer_type integer;
  // For each open bracket, the qualifiers to write when the current type ends.
  std::vector<std::set<std::string_view>> pending_qualifiers{1};
  while (!rest.empty()) {
    std::string_view token = take_token(rest);
    if (token == unnamed_namespace) take(rest, 2);
    if (token == " " || token == unnamed_namespace || integer.add(token)) continue;
    if (token == "const" || token == "volatile") {
      pending_qualifiers.back().insert(token);
      continue;
    }
    integer.move_to(text);
    if (has_part("*&,()[>", token)) {
      for (const std::string_view qualifier : pending_qualifiers.back())
        append_token(text, qualifier);
      pending_qualifiers.back().clear();
    }
    if (has_part("(<", token)) pending_qualifiers.emplace_back();
    if (has_part(")>", token) && pending_qualifiers.size() > 1) pending_qualifiers.pop_back();
    // Drop the suffix of an integer literal: the demangler writes 5ul where a user writes 5.
    if (has_part("0123456789", token.substr(0, 1)))
      token = token.substr(0, token.find_first_of("uUlL"));
    append_token(text, token);
  }
  integer.move_to(text);
  for (const std::string_view qualifier : pending_qualifiers.back()) append_token(text, qualifier);
  return text == "(void)" ? "()" : text;
}

bool is_qualifier(std::string_view rest) {
  const std::string_view token = take_token(rest);
  return token == "const" || token == "volatile" || token == "&" || token == "*";
}

// Calls every lambda "{lambda}". GCC and Clang number lambdas differently, and their DWARF does not
// number them at all.
std::string without_lambda_number(const std::string& name) {
  return starts_with(name, "{lambda") || starts_with(name, "$_") ? "{lambda}" : name;
}

// Returns an empty string if the symbol cannot be demangled.
std::string cxa_demangle(const std::string& symbol) {
  const std::unique_ptr<char, void (*)(void*)> result{
      abi::__cxa_demangle(symbol.c_str(), nullptr, nullptr, nullptr), &std::free};
  return result ? result.get() : "";
}

// Demangles a symbol without its return type. That would be hard to cut off afterwards: a
// template's return type may hold any expression, and may even surround the name. But the demangler
// omits it when the function is the scope of a local variable. So this makes up the symbol of a
// local variable x in the function, demangles that, and removes the "::x".
std::string demangled_or_empty(const std::string& symbol) {
  const std::string local = cxa_demangle("_ZZ" + symbol.substr(2) + "E1x");
  return local.size() > 3 ? local.substr(0, local.size() - 3) : cxa_demangle(symbol);
}

}  // namespace

std::string demangled(std::string_view symbol) {
  // GCC moves a coroutine's body into a function with one parameter. The name of that parameter's
  // type is the coroutine's own symbol, followed by ".Frame".
  const std::size_t frame = symbol.find(".Frame");
  for (std::size_t at = 0; frame != npos && (at = symbol.find("_Z", at + 1)) < frame;) {
    std::string source = demangled_or_empty(std::string{symbol.substr(at, frame - at)});
    if (!source.empty()) return source;
  }
  // Cut off a symbol version, such as `@@V1`, or the suffix of a clone, such as `.cold` or
  // `.isra.0`.
  const std::string stem{symbol.substr(0, symbol.find_first_of("@.", 1))};
  const std::string name = starts_with(stem, "_Z") ? demangled_or_empty(stem) : "";
  return name.empty() ? stem : name;
}

function_name::function_name(std::string_view text) {
  const std::string cleaned = without_tags(text);
  for (std::string_view rest = cleaned; !rest.empty();) {
    component& last = components_.back();
    const bool is_spaced = !take(rest, rest.find_first_not_of(' ')).empty();
    if (starts_with(rest, "::")) {
      take(rest, std::min(rest.find_first_not_of(' ', 2), rest.size()));
      if (!last.name.empty()) components_.emplace_back();
      qualifiers_.clear();
    } else if (starts_with(rest, "<") || starts_with(rest, "(")) {
      std::string& bracketed = rest[0] == '<' ? last.template_arguments : last.parameters;
      bracketed = canonical_types(take(rest, detail::bracketed_length(rest)));
    } else if (!last.parameters.empty() && is_qualifier(rest)) {
      append_token(qualifiers_, take_token(rest));
    } else if (is_spaced && !rest.empty() && !(last.name + last.parameters).empty()) {
      // A name follows a space, so what has been parsed so far was the return type.
      components_.assign(1, {});
      qualifiers_.clear();
    } else if (starts_with(rest, "{lambda(")) {
      last.name += take(rest, 7);
      take(rest, detail::bracketed_length(rest));
    } else {
      const std::string_view token = take_token(rest);
      last.name += token;
      if (token != "operator") continue;
      // A user may write `operator ()` for `operator()`.
      if (rest.size() > 1 && rest[0] == ' ' && word_characters.find(rest[1]) == npos) take(rest, 1);
      append_token(last.name, canonical_types(take(rest, detail::operator_length(rest))));
    }
  }
}

std::string function_name::canonical() const {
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
    : parts_{text}, scopes_{given}, text_{parts_.canonical()} {
  const function_name::component& last = parts_.components_.back();
  text_without_parameters_ =
      text_.substr(0, text_.size() - last.parameters.size() - parts_.qualifiers_.size());
  // Choose the innermost identifier that a symbol must contain literally. Mangling abbreviates
  // operators, unnamed namespaces and names in std, and each compiler names lambdas in its own way.
  for (const function_name::component& each : parts_.components_) {
    std::string_view name = each.name;
    take(name, name.find_first_of(word_characters));
    if (has_part(text_, "std") || has_part(each.name, "operator") ||
        has_part(each.name, "lambda") || each.name == unnamed_namespace)
      continue;
    if (!name.empty()) required_word_ = take_token(name);
  }
}

bool function_pattern::matches(const std::string& function) const {
  if (function.empty() || !may_match_symbol(function)) return false;
  const function_name name{function};
  const std::size_t starts = scopes_ == scopes::all_given ? 1 : name.components_.size();
  for (std::size_t first = 0; first < starts; ++first) {
    if (matches_from(name, first, "")) return true;
  }
  return false;
}

// Tries each way to spell the name's components from `next` on, with and without the parts that a
// pattern may leave out. `so_far` is the spelling of the earlier components. Template arguments and
// parameters are spelled only if the pattern has such brackets. Otherwise a `*` could match text
// inside them, and `*Log*` would match `make<Log>`.
bool function_pattern::matches_from(const function_name& name, std::size_t next,
                                    const std::string& so_far) const {
  const function_name::component& part = name.components_[next];
  const bool is_last = next + 1 == name.components_.size();
  if (part.name == unnamed_namespace && !is_last) {
    if (matches_from(name, next + 1, so_far)) return true;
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
        if (matches_from(name, next + 1, (head + parameters).append("::"))) return true;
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

bool function_pattern::may_match_unqualified(std::string_view last_part) const {
  const std::string& wanted = parts_.components_.back().name;
  // A `*` may stand for scopes too, so only the pattern from its last `*` on has to match.
  const std::size_t star = wanted.rfind('*');
  if (star == npos && !starts_with(wanted, "operator") && !starts_with(last_part, wanted))
    return false;
  return tool::matches(wanted.substr(star != npos ? star : 0),
                       function_name{last_part}.components_.back().name);
}

bool function_pattern::may_match_symbol(std::string_view symbol) const {
  return has_part(symbol, required_word_);
}

}  // namespace hardcap::tool
