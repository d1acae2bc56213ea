#include "allow_list.hpp"

#include <map>
#include <set>

#include "tool/common/error.hpp"
#include "tool/common/pattern.hpp"
#include "tool/common/text_file.hpp"
#include "tool/common/wording.hpp"

namespace hardcap::tool {
namespace {

// A # inside a word is part of a name, as in {lambda#1}.
std::string_view without_comment(std::string_view line) {
  for (std::size_t at = 0; at < line.size(); ++at) {
    if (line[at] == '#' && (at == 0 || line[at - 1] == ' ' || line[at - 1] == '\t')) {
      return line.substr(0, at);
    }
  }
  return line;
}

std::string_view unquoted(std::string_view text) {
  const bool is_quoted = text.size() >= 2 && text.front() == text.back() &&
                         (text.front() == '"' || text.front() == '\'');
  return is_quoted ? text.substr(1, text.size() - 2) : text;
}

allow_rule parse_rule(std::string_view line, const std::string& place) {
  static const std::map<std::string, allow_rule::key> keys{{"function", allow_rule::key::function},
                                                           {"file", allow_rule::key::file},
                                                           {"library", allow_rule::key::library}};
  const std::size_t colon = line.find(':');
  std::string key{trimmed(line.substr(0, colon))};
  for (char& letter : key)
    letter = static_cast<char>(std::tolower(static_cast<unsigned char>(letter)));
  const std::string_view pattern =
      colon != std::string_view::npos ? unquoted(trimmed(line.substr(colon + 1))) : "";
  if (keys.count(key) == 0 || pattern.empty()) {
    throw error{place + ": \"" + std::string{line.substr(0, 80)} +
                "\" is not a rule. Write function:, file: or library:, and then a pattern."};
  }
  return {keys.at(key), std::string{pattern}, place, key + ": " + std::string{pattern}};
}

}  // namespace

bool allow_rule::matches(const frame& candidate) const {
  if (what == key::function) return names_function(pattern, candidate.function, false);
  const std::string& path = what == key::file ? candidate.file : candidate.module;
  return !path.empty() && matches_an_end(pattern, path, "/");
}

void allow_list::load(const std::string& path) {
  std::size_t number = 0;
  for (const std::string& line : read_lines(path)) {
    const std::string place = path + ":" + std::to_string(++number);
    const std::string_view rule = trimmed(without_comment(line));
    if (!rule.empty()) rules_.push_back(parse_rule(rule, place));
  }
}

bool allow_list::allows(const named_stack& stack, std::uint64_t calls) {
  if (rules_.empty()) return false;
  std::set<std::size_t> matching;
  for (const frame* each : stack) {
    const auto [verdict, is_new] = verdicts_.try_emplace(each);
    for (std::size_t at = 0; is_new && at < rules_.size(); ++at) {
      if (rules_[at].matches(*each)) verdict->second.push_back(at);
    }
    matching.insert(verdict->second.begin(), verdict->second.end());
  }
  for (const std::size_t at : matching) rules_[at].uses += calls;
  return !matching.empty();
}

}  // namespace hardcap::tool
