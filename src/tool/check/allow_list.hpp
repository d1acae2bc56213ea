// The rules that waive strays. doc/check.md describes the file.
#pragma once

#include <unordered_map>

#include "tool/symbols/frame.hpp"

namespace hardcap::tool {

struct allow_rule {
  enum class key { function, file, library };

  bool matches(const frame& candidate) const;

  key what;
  std::string pattern;
  // "allow.txt:3", and the rule as it was written.
  std::string place;
  std::string text;
  // The calls whose stacks it has matched.
  std::uint64_t uses = 0;
};

class allow_list {
 public:
  // Throws, naming the line, if one is not a rule.
  void load(const std::string& path);

  // Counts `calls` for every rule that matches a frame, so that an unused one can safely go.
  bool allows(const named_stack& stack, std::uint64_t calls);

  const std::vector<allow_rule>& rules() const noexcept { return rules_; }

 private:
  std::vector<allow_rule> rules_;
  // The positions of the rules that match each frame.
  std::unordered_map<const frame*, std::vector<std::size_t>> verdicts_;
};

}  // namespace hardcap::tool
