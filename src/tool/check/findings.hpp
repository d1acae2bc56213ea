// What a check looks for, and what it has found, ready to be written in any form.
#pragma once

#include "allow_list.hpp"
#include "tool/launcher/launcher.hpp"

namespace hardcap::tool {

struct check_rules {
  std::vector<std::string> functions;
  // How many allocations beneath those functions pass first.
  std::uint64_t warm_up = 0;
  std::vector<std::string> threads;
  bool realtime = false;
  std::optional<double> after_seconds;
  // From the start.
  std::optional<double> for_seconds;
  bool frees = false;
};

// The strays of one line of the user's code.
struct stray_group {
  const stray_stack& commonest() const { return *stacks.front(); }
  const stray_stack& first() const;
  const frame& site() const { return commonest().site(); }
  // "12 allocations, 480 bytes", and "thread "audio", first at 1.2 s".
  std::string amount() const;
  std::string circumstances() const;

  std::uint64_t count = 0;
  std::uint64_t bytes = 0;
  std::set<std::string> threads;
  // The commonest first.
  std::vector<const stray_stack*> stacks;
};

struct function_match {
  std::string pattern;
  std::string function;
  std::string module;
  bool has_run;
};

// Calls in each stretch of time. When it is full, the stretches double.
struct allocation_rates {
  void record(double seconds, std::uint64_t all_so_far, std::uint64_t strays_so_far);

  double seconds_each = 0.02;
  std::vector<std::uint64_t> all;
  std::vector<std::uint64_t> strays;
  std::uint64_t all_total = 0;
  std::uint64_t strays_total = 0;
};

struct findings {
  enum class verdict { clean, strays, could_not_see };

  findings() = default;
  findings(findings&&) = default;

  verdict result() const;
  int status() const;
  // One sentence.
  std::string summary() const;

  std::string program;
  std::vector<std::string> command;
  // The options that say what a stray is, as they were given.
  std::vector<std::string> rules;
  run_outcome run;
  std::vector<function_match> matches;
  // Waived or not.
  std::vector<stray_stack> strays;
  // In order of their first time. They point into `strays`, so these findings cannot be copied.
  std::vector<stray_group> groups;
  std::uint64_t allowed = 0;
  std::vector<allow_rule> allow_rules;
  // A pattern for --in that never ran makes the check wrong, whatever else it finds.
  bool has_unrun_pattern = false;
  std::set<std::string> warnings;
  allocation_rates rates;
};

// Runs a program under the rules. The findings point into `modules`.
findings check_program(const launch_options& launch, const check_rules& rules, allow_list& allowed,
                       module_set& modules);

class function_rules;
// Names the stacks of a run, blames a frame in each, and groups those that no rule waives.
void sort_strays(const stack_sums& stacks, function_rules& functions, allow_list& allowed,
                 module_set& modules, findings& found);

std::string text_report(const findings& found);
std::string page_report(const findings& found);
// A part of that page.
std::string flame_graph_of(const std::vector<stray_stack>& strays);
// `modules` has the build IDs.
std::string json_report(const findings& found, module_set& modules);

}  // namespace hardcap::tool
