// The evidence for --in: what each pattern matched, whether that ran, and what the build hides.
#pragma once

#include "findings.hpp"
#include "module_matches.hpp"

namespace hardcap::tool {

class function_rules {
 public:
  explicit function_rules(const std::vector<std::string>& patterns);

  // Fills in the counts, and returns the descriptor of the module's ranges and points, or -1.
  int plan_for(module_file& module, bool is_executable, module_reply& reply);

  // What ran before the rules applied is no evidence, and neither is what runs after.
  void forget_runs();
  void note_runs();

  // The positions of a stack's frames that match, innermost first. Those functions have run.
  std::vector<std::size_t> note_matches_in(const named_stack& stack);
  // A frame in doubtful code, above a call that is not beneath a match.
  void note_doubt(const frame& above);

  void put_evidence_into(findings& found);

 private:
  struct watched_module {
    bool has_point_that(const std::set<std::uint64_t>& addresses,
                        volatile bool watch_point::* flag) const;

    module_file* file;
    module_matches matches;
    std::unique_ptr<shared_memory> plan{};
    // The copy of `matches.points` in the plan, which the recorders write to.
    watch_point* points = nullptr;
  };

  bool counts_for(std::size_t pattern, const watched_module& module) const;
  std::string lack_of_evidence(std::size_t pattern,
                               const std::vector<function_match>& matches) const;
  std::string option(std::size_t pattern) const;

  std::vector<std::string> texts_;
  std::vector<function_pattern> patterns_;
  std::map<std::uint32_t, watched_module> modules_;
  std::unordered_map<const frame*, bool> matching_frames_;
  // The patterns that match a function outside the system's libraries.
  std::set<std::size_t> with_own_match_;
  // The first program, or library of the user's, that has no debug information.
  std::string undescribed_module_;
  std::set<std::string> undescribed_own_modules_;
  std::map<module_matches::doubt_key, std::string> doubts_;
};

}  // namespace hardcap::tool
