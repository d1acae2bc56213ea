// The input and the result of `hardcap check`, and the steps that lead from one to the other.
//
// A stray is an allocation where the rules allow none. check_program() runs the program, in which
// the recorder counts strays by call stack. It then calls group_strays(), which symbolizes those
// stacks and groups them by the user's source line. The resulting `findings` can be written as
// text, HTML or JSON.
//
// Throughout this folder, a call is "beneath" a function if that function makes it, directly or
// through others, and the function's callers are "above" it.
#pragma once

#include "allow_list.hpp"
#include "tool/launcher/launcher.hpp"

namespace hardcap::tool {

// The options that say which calls are strays.
struct check_rules {
  // The patterns of --in.
  std::vector<std::string> functions;
  // --skip: how many allocations beneath those functions are let through first, in each process.
  std::uint64_t warm_up = 0;
  // The patterns of --thread.
  std::vector<std::string> threads;
  bool realtime = false;
  // --after and --for. Both count from the start of the run.
  std::optional<double> after_seconds;
  std::optional<double> for_seconds;
  bool frees = false;
};

// The strays that are blamed on one source line, through one or more stacks. Allocations and frees
// are in separate groups.
struct stray_group {
  const stray_stack& commonest() const { return *stacks.front(); }
  // The stack that occurred earliest.
  const stray_stack& first() const;
  const frame& site() const { return commonest().site(); }
  // Returns a text such as `12 allocations, 480 bytes`.
  std::string amount() const;
  // Returns a text such as `thread "audio", first at 1.2 s`.
  std::string threads_and_time() const;

  std::uint64_t count = 0;
  std::uint64_t bytes = 0;
  std::set<std::string> threads;
  // Sorted with the commonest first, and never empty.
  std::vector<const stray_stack*> stacks;
};

// A function that a pattern of --in matches, and whether it ran while the rules applied.
struct function_match {
  std::string pattern;
  std::string function;
  std::string module;
  bool has_run;
};

// The number of allocations in each interval of the run, for the chart. The number of intervals is
// bounded: when a run outlasts them, they are merged in pairs and `seconds_each` doubles.
struct allocation_rates {
  // Takes the running totals at `seconds` after the start, and adds their growth to that interval.
  void record(double seconds, std::uint64_t all_so_far, std::uint64_t strays_so_far);

  double seconds_each = 0.02;
  std::vector<std::uint64_t> all;
  std::vector<std::uint64_t> strays;
  std::uint64_t all_total = 0;
  std::uint64_t strays_total = 0;
};

// All that a check has found.
struct findings {
  enum class verdict { clean, strays, could_not_see };

  findings() = default;
  findings(findings&&) = default;

  // Strays take precedence over blind spots, unless `has_unrun_pattern` is set.
  verdict result() const;
  // The command's exit status.
  int status() const;
  // The sentence that ends the report.
  std::string summary() const;

  std::string program;
  std::vector<std::string> command;
  // The options that say what a stray is, as text for the reports.
  std::vector<std::string> rules;
  // How the program ended, and its blind spots: the reasons why a stray may have gone unseen.
  run_outcome run;
  std::vector<function_match> matches;
  // All stacks with strays, whether excused or not.
  std::vector<stray_stack> strays;
  // The strays that are not excused, in order of first occurrence. The groups point into `strays`,
  // which is why findings cannot be copied.
  std::vector<stray_group> groups;
  // How many strays were excused.
  std::uint64_t allowed = 0;
  std::vector<allow_rule> allow_rules;
  // Whether some pattern of --in matched no function that was seen to run. The check has then not
  // tested what it was asked to, so there is no verdict even if it found strays.
  bool has_unrun_pattern = false;
  std::set<std::string> warnings;
  allocation_rates rates;
};

// Runs a program under the rules. The findings point into `modules`, which must outlive them.
findings check_program(const launch_options& launch, const check_rules& rules, allow_list& allowed,
                       module_set& modules);

class function_rules;
// Symbolizes the stacks of a run, chooses the call site of each, applies the allow rules, and
// groups the strays that remain.
void group_strays(const stack_sums& stacks, function_rules& functions, allow_list& allowed,
                  module_set& modules, findings& found);

std::string text_report(const findings& found);
std::string page_report(const findings& found);
// Draws the strays that are not excused, as a part of page_report().
std::string flame_graph_of(const std::vector<stray_stack>& strays);
// `modules` supplies the build IDs.
std::string json_report(const findings& found, module_set& modules);

}  // namespace hardcap::tool
