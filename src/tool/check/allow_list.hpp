// Allow files, whose rules excuse known strays. doc/command/check.md describes the format.
//
// A `function`, `file` or `library` rule matches single frames of a stack. An `allocation` or
// `free` rule matches a route: the names of the checked function, of the function that is blamed,
// and of the one that it calls. The checked function is the one that --in matches. --write-allow
// writes such rules.
#pragma once

#include <unordered_map>

#include "stray_stack.hpp"
#include "tool/symbols/function_name.hpp"
#include "tool/symbols/module_set.hpp"

namespace hardcap::tool {

// One line of an allow file, and what it has excused in this run.
struct allow_rule {
  enum class key { function, file, library, allocation, free };

  key what;
  std::string pattern;
  // `pattern` in parsed form, for a `function` rule.
  function_pattern function;
  // For a route: from how many source locations the calls may come.
  std::size_t places = 1;
  // Where the rule stands, as in "allow.txt:3".
  std::string place;
  // The rule, as reports quote it.
  std::string text;
  // How many calls it has excused.
  std::uint64_t uses = 0;
  // How many of those it matched only in a caller of the checked function. Such a rule excuses all
  // that the function does, which deserves a warning.
  std::uint64_t uses_from_above = 0;
  // For a route that came from more than `places` source locations: from how many. Otherwise zero.
  std::size_t places_found = 0;
};

class allow_list {
 public:
  // Adds the rules of a file. Throws an error that names the line if one is not a rule.
  void load(const std::string& path);

  // Sets `is_excused` in each stack that a rule excuses. If several rules match a stack's frames,
  // it counts for all of them, so a rule that is reported as unused can safely be deleted.
  void excuse(std::vector<stray_stack>& stacks, module_set& modules);
  // Whether a `function` or `file` rule matches the frames at an address in doubtful code. That
  // counts as a use of the rule.
  bool excuses_doubtful_frame(const named_stack& frames);

  const std::vector<allow_rule>& rules() const noexcept { return rules_; }

 private:
  // Returns the indices of the `function`, `file` and `library` rules that match a frame.
  const std::vector<std::size_t>& rules_matching(const frame& candidate);
  bool excuse_by_frames(const stray_stack& stack, module_set& modules);

  std::vector<allow_rule> rules_;
  // The cache of rules_matching().
  std::unordered_map<const frame*, std::vector<std::size_t>> matching_;
};

// Returns what --write-allow must keep of the file at `path`: all of it if --allow has loaded it
// too, and otherwise nothing. Throws if that would lose lines that a person wrote.
std::string text_to_keep(const std::string& path, const std::vector<std::string>& loaded_paths);
// Returns the text of an allow file: `kept`, and then a rule for the route of each stray that is
// not excused.
std::string allow_file_for(const std::vector<stray_stack>& stacks, const std::string& kept);

}  // namespace hardcap::tool
