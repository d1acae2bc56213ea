// The rules that waive strays. doc/command/check.md describes the file.
#pragma once

#include <unordered_map>

#include "stray_stack.hpp"
#include "tool/symbols/function_name.hpp"
#include "tool/symbols/module_set.hpp"

namespace hardcap::tool {

struct allow_rule {
  enum class key { function, file, library, allocation, free };

  key what;
  std::string pattern;
  // The same, for the key `function`.
  function_pattern function;
  // For the last two keys: from how many places in the code such calls may come.
  std::size_t places = 1;
  // "allow.txt:3", and the rule as it was written.
  std::string place;
  std::string text;
  // The calls that it has waived, and those among them that it has matched only above the checked
  // function.
  std::uint64_t uses = 0;
  std::uint64_t uses_from_above = 0;
  // From how many places its calls came, if they were too many.
  std::size_t places_found = 0;
};

class allow_list {
 public:
  // Throws, naming the line, if one is not a rule.
  void load(const std::string& path);

  // Marks those of a run's stacks that are waived. Each rule counts its own, so that an unused one
  // can safely go.
  void waive(std::vector<stray_stack>& stacks, module_set& modules);
  // For a frame that only may be a checked function's.
  bool waive_doubt(const named_stack& frames);

  const std::vector<allow_rule>& rules() const noexcept { return rules_; }

 private:
  const std::vector<std::size_t>& rules_matching(const frame& candidate);
  bool waive_by_frames(const stray_stack& stack, module_set& modules);

  std::vector<allow_rule> rules_;
  // The positions of the rules that match each frame.
  std::unordered_map<const frame*, std::vector<std::size_t>> matching_;
};

// What --write-allow keeps of a file. Throws if rules that someone wrote would be lost.
std::string text_to_keep(const std::string& path, const std::vector<std::string>& loaded_paths);
// `kept`, and then a narrow rule for each kind of stray that is not waived.
std::string allow_file_for(const std::vector<stray_stack>& stacks, const std::string& kept);

}  // namespace hardcap::tool
