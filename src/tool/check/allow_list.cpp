// Parses allow files, applies their rules to stacks, and writes rules for --write-allow.
#include "allow_list.hpp"

#include <filesystem>
#include <map>

#include "tool/common/error.hpp"
#include "tool/common/files.hpp"
#include "tool/common/pattern.hpp"
#include "tool/common/wording.hpp"

namespace hardcap::tool {
namespace {

constexpr int newest_version = 2;
constexpr std::string_view first_written_line = "# Written by hardcap check --write-allow.";

// A # begins a comment only at the start of a word. Elsewhere it is part of a name, as in
// {lambda#1}.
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

// Removes a suffix such as " (3 places)" and returns its number, or 1 if there is no suffix.
std::size_t take_places(std::string& pattern) {
  const std::size_t bracket = pattern.rfind('(');
  if (bracket == std::string::npos) return 1;
  char* rest = nullptr;
  const std::size_t places = std::strtoul(&pattern[bracket + 1], &rest, 10);
  if (trimmed(rest) != "places)" && trimmed(rest) != "place)") return 1;
  pattern = std::string{trimmed(pattern.substr(0, bracket))};
  return places;
}

// Parses a line that is not empty. Returns nothing for a `version` line, and throws for a bad one.
std::optional<allow_rule> parse_rule(std::string_view line, const std::string& place) {
  using key = allow_rule::key;
  static const std::map<std::string, key> keys{{"function", key::function},
                                               {"file", key::file},
                                               {"library", key::library},
                                               {"allocation", key::allocation},
                                               {"free", key::free}};
  const std::size_t colon = line.find(':');
  std::string name{trimmed(line.substr(0, colon))};
  for (char& letter : name)
    letter = static_cast<char>(std::tolower(static_cast<unsigned char>(letter)));
  std::string pattern{colon != std::string_view::npos ? unquoted(trimmed(line.substr(colon + 1)))
                                                      : ""};
  if (name == "version") {
    if (pattern == "1" || pattern == std::to_string(newest_version)) return std::nullopt;
    throw error{place + ": this hardcap reads allow files up to version " +
                std::to_string(newest_version) + ", not \"" + pattern.substr(0, 80) + "\"."};
  }
  if (keys.count(name) == 0 || pattern.empty()) {
    throw error{place + ": \"" + std::string{line.substr(0, 80)} +
                "\" is not a rule. Write function:, file:, library:, allocation: or free:, and "
                "then a pattern."};
  }
  allow_rule rule{
      keys.at(name),        pattern, {pattern, function_pattern::scopes::all_given}, 1, place,
      name + ": " + pattern};
  if (rule.what == key::allocation || rule.what == key::free)
    rule.places = take_places(rule.pattern);
  return rule;
}

std::string without_spaces(std::string text) {
  text.erase(std::remove_if(text.begin(), text.end(),
                            [](char each) { return each == ' ' || each == '\t'; }),
             text.end());
  return text;
}

// The key, `allocation` or `free`, and function names joined by " -> ".
using route = std::pair<allow_rule::key, std::string>;
// The source locations, with columns, in the checked function and at the call site.
using place_in_code = std::pair<std::string, std::string>;

// A route names the checked function, the blamed function, and the one that it calls. It has no
// line and no address, so that it stays valid across edits and rebuilds.
route route_of(const stray_stack& stack) {
  std::set<std::size_t, std::greater<>> positions{
      stack.match_position.value_or(stack.site_position), stack.site_position};
  if (stack.site_position != 0) positions.insert(stack.site_position - 1);
  std::string names;
  for (const std::size_t at : positions) {
    const frame& each = *stack.frames[at];
    std::string name =
        printable(each.function.empty() ? std::string{detail::last_component(each.module)}
                                        : function_name{each.function}.plain());
    // A # could be read back as the start of a comment.
    std::replace(name.begin(), name.end(), '#', '?');
    names += (names.empty() ? "" : " -> ") + (name.empty() ? "?" : name);
  }
  return {stack.is_free ? allow_rule::key::free : allow_rule::key::allocation, names};
}

place_in_code place_of(const stray_stack& stack) {
  const auto place_at = [&stack](std::size_t at) {
    return stack.frames[at]->place() + ":" + std::to_string(stack.frames[at]->column);
  };
  return {place_at(stack.match_position.value_or(stack.site_position)),
          place_at(stack.site_position)};
}

// The stacks that have one route, as indices, and the distinct places that they come from.
struct route_calls {
  std::vector<std::size_t> stacks;
  std::set<place_in_code> places;
};

std::map<route, route_calls> unexcused_routes(const std::vector<stray_stack>& stacks) {
  std::map<route, route_calls> routes;
  for (std::size_t at = 0; at < stacks.size(); ++at) {
    if (stacks[at].is_excused) continue;
    route_calls& calls = routes[route_of(stacks[at])];
    calls.stacks.push_back(at);
    calls.places.insert(place_of(stacks[at]));
  }
  return routes;
}

// Whether a module's symbol table has a function with this demangled name.
bool defines(module_file& module, const std::string& function) {
  const std::vector<module_file::symbol>& all = module.functions();
  return std::any_of(all.begin(), all.end(), [&function](const module_file::symbol& each) {
    return demangled(each.name) == function;
  });
}

// Whether the library in the frame at position `library` has called back into other code, whose
// strays a `library` rule must not hide. These still count as the library's own work:
// - the libraries that it is linked against, and the C and C++ runtimes;
// - the C library's plug-ins, for name services and character sets;
// - a function of namespace std that it defines too, since the dynamic linker may have bound its
//   call to another module's copy of the template.
bool has_callback_beneath(const stray_stack& stack, std::size_t library, module_set& modules) {
  const std::uint32_t id = stack.frames[library]->module_id;
  for (std::size_t at = 0; at < library && id != 0; ++at) {
    const frame& each = *stack.frames[at];
    const std::string_view file = detail::last_component(each.module);
    const bool is_library_work =
        each.is_inlined || modules.with_dependencies(id).count(each.module_id) != 0 ||
        detail::is_runtime_library(file) || detail::starts_with(file, "libnss_") ||
        detail::has_part(each.module, "/gconv/");
    if (is_library_work) continue;
    if (each.owner() == detail::frame_owner::user ||
        !detail::starts_with(detail::plain_name(each.function).view(), "std::") ||
        !defines(modules.at(id), each.function))
      return true;
  }
  return false;
}

}  // namespace

void allow_list::load(const std::string& path) {
  std::size_t number = 0;
  for (const std::string& line : read_lines(path)) {
    const std::string place = path + ":" + std::to_string(++number);
    const std::string_view text = trimmed(without_comment(line));
    const std::optional<allow_rule> rule = text.empty() ? std::nullopt : parse_rule(text, place);
    if (rule) rules_.push_back(*rule);
  }
}

const std::vector<std::size_t>& allow_list::rules_matching(const frame& candidate) {
  const auto [entry, is_new] = matching_.try_emplace(&candidate);
  for (std::size_t at = 0; is_new && at < rules_.size(); ++at) {
    const allow_rule& rule = rules_[at];
    const auto names = [&rule](const std::string& path) {
      return !path.empty() && matches_an_end(rule.pattern, path, "/");
    };
    if ((rule.what == allow_rule::key::function && rule.function.matches(candidate.function)) ||
        (rule.what == allow_rule::key::file && names(candidate.file)) ||
        (rule.what == allow_rule::key::library && names(candidate.module))) {
      entry->second.push_back(at);
    }
  }
  return entry->second;
}

bool allow_list::excuse_by_frames(const stray_stack& stack, module_set& modules) {
  std::set<std::size_t> tried_rules;
  bool is_excused = false;
  // Each rule is tried only at the innermost frame that it matches. A `library` rule does not
  // excuse what the library merely called: the checked function, or a callback.
  for (std::size_t at = 0; at < stack.frames.size(); ++at) {
    for (const std::size_t position : rules_matching(*stack.frames[at])) {
      allow_rule& rule = rules_[position];
      const bool is_above = stack.match_position && at > *stack.match_position;
      if (!tried_rules.insert(position).second) continue;
      if (rule.what == allow_rule::key::library &&
          (is_above || has_callback_beneath(stack, at, modules)))
        continue;
      is_excused = true;
      rule.uses += stack.count;
      rule.uses_from_above += is_above ? stack.count : 0;
    }
  }
  return is_excused;
}

bool allow_list::excuses_doubtful_frame(const named_stack& frames) {
  bool is_excused = false;
  for (const frame* each : frames) {
    for (const std::size_t position : rules_matching(*each)) {
      // The rest of the stack is not known here, so the call may have come from a callback.
      if (rules_[position].what == allow_rule::key::library) continue;
      ++rules_[position].uses;
      is_excused = true;
    }
  }
  return is_excused;
}

void allow_list::excuse(std::vector<stray_stack>& stacks, module_set& modules) {
  if (rules_.empty()) return;
  for (stray_stack& each : stacks) each.is_excused = excuse_by_frames(each, modules);
  for (const auto& [route, calls] : unexcused_routes(stacks)) {
    for (allow_rule& rule : rules_) {
      if (rule.what != route.first || without_spaces(rule.pattern) != without_spaces(route.second))
        continue;
      // The route has gained a place. Nothing tells which one is new, so the rule excuses none.
      if (calls.places.size() > rule.places) {
        rule.places_found = calls.places.size();
        continue;
      }
      for (const std::size_t at : calls.stacks) {
        stacks[at].is_excused = true;
        rule.uses += stacks[at].count;
      }
    }
  }
}

std::string text_to_keep(const std::string& path, const std::vector<std::string>& loaded_paths) {
  std::error_code ignored;
  if (!std::filesystem::is_regular_file(path, ignored)) return {};
  const bool is_loaded =
      std::any_of(loaded_paths.begin(), loaded_paths.end(),
                  [&](const std::string& each) { return is_same_file(each, path); });
  std::string kept;
  for (const std::string& line : read_lines(path)) {
    const std::string key = line.substr(0, line.find(':'));
    const bool is_generated = line.empty() || line == first_written_line ||
                              ((key == "version" || key == "allocation" || key == "free") &&
                               without_comment(line) == line);
    if (!is_loaded && !is_generated) {
      throw error{
          path +
          " has lines that --write-allow would lose. To add to them, also give it to --allow."};
    }
    if (is_loaded) kept += line + "\n";
  }
  return kept;
}

std::string allow_file_for(const std::vector<stray_stack>& stacks, const std::string& kept) {
  const std::map<route, route_calls> found = unexcused_routes(stacks);
  std::string text = kept;
  if (!detail::has_part(kept, first_written_line) && (kept.empty() || !found.empty()))
    text.append(first_written_line).append("\nversion: " + std::to_string(newest_version) + "\n");
  for (const auto& [route, calls] : found) {
    const std::size_t places = calls.places.size();
    text += (route.first == allow_rule::key::free ? "free: " : "allocation: ") + route.second +
            (places > 1 ? " (" + std::to_string(places) + " places)\n" : "\n");
  }
  return text;
}

}  // namespace hardcap::tool
