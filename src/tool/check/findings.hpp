// What a check has found, ready to be written in any form.
#pragma once

#include "allow_list.hpp"
#include "tool/launcher/launcher.hpp"
#include "tool/page/flame_graph.hpp"

namespace hardcap::tool {

// The strays of one line of the user's code.
struct stray_group {
  const frame& site() const { return *stack[site_position]; }
  // "12 allocations, 480 bytes", and "thread "audio", first at 1.2 s".
  std::string amount() const;
  std::string circumstances() const;

  bool is_free = false;
  std::uint64_t count = 0;
  std::uint64_t bytes = 0;
  std::set<std::string> threads;
  double first_seconds = 0;
  std::size_t stack_count = 0;
  // That of the first.
  named_stack stack;
  std::size_t site_position = 0;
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

  verdict result() const;
  int status() const;
  // One sentence.
  std::string summary() const;

  std::string program;
  run_outcome run;
  // In order of their first time.
  std::vector<stray_group> groups;
  std::uint64_t allowed = 0;
  std::vector<allow_rule> allow_rules;
  // A pattern for --in that matches no function makes the check wrong, whatever else it finds.
  bool has_bad_pattern = false;
  std::set<std::string> warnings;
  allocation_rates rates;
  flame_graph flames;
};

std::string text_report(const findings& found);
std::string json_report(const findings& found);
std::string page_report(const findings& found);

}  // namespace hardcap::tool
