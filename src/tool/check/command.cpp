// The command line of `hardcap check`.
#include <iostream>

#include "checking.hpp"
#include "tool/commands.hpp"
#include "tool/common/command_line.hpp"
#include "tool/common/error.hpp"
#include "tool/common/wording.hpp"

namespace hardcap::tool {
namespace {

constexpr const char* example = "--in 'Controller::step' -- ./app args";

struct options {
  check_rules rules;
  std::optional<std::string> after;
  std::vector<std::string> allow_files;
  std::string json;
  std::string page;
  launch_options launch;
};

double seconds_in(const std::string& duration) {
  static const std::map<std::string, double> units{{"", 1},     {"us", 1e-6}, {"ms", 1e-3},
                                                   {"s", 1},    {"sec", 1},   {"m", 60},
                                                   {"min", 60}, {"h", 3600}};
  const std::optional<double> seconds = quantity_in(duration, units);
  if (!seconds || *seconds > 1e9) {
    throw error{"--after " + duration +
                " is not a duration. Write it as 500ms, 2.5s, 10min or 1h."};
  }
  return *seconds;
}

void describe_options(CLI::App& app, options& given) {
  const auto patterns = [&app](const char* name, std::vector<std::string>& target,
                               const char* help) {
    const CLI::Validator given_at_all{[](std::string& pattern) {
                                        pattern = std::string{trimmed(pattern)};
                                        return pattern.empty() ? "the pattern is empty" : "";
                                      },
                                      ""};
    return app.add_option(name, target, help)
        ->type_name("PATTERN")
        ->transform(given_at_all)
        ->allow_extra_args(false);
  };
  check_rules& rules = given.rules;
  CLI::Option* in =
      patterns("--in", rules.functions, "Beneath a matching function, inlined or not");
  app.add_option("--skip", rules.warm_up,
                 "Let the first N allocations beneath those pass as warm-up")
      ->type_name("N")
      ->check(CLI::Validator{[](const std::string& value) {
                               return value.find_first_not_of("0123456789") == std::string::npos
                                          ? ""
                                          : "it takes a whole number";
                             },
                             ""})
      ->needs(in);
  patterns("--thread", rules.threads, "On a thread with a matching name");
  app.add_flag("--realtime", rules.realtime, "On any SCHED_FIFO or SCHED_RR thread");
  app.add_option("--after", given.after, "Only after this time; by itself, anywhere after it")
      ->type_name("DURATION");
  app.add_flag("--frees", rules.frees, "Count frees as strays too");
  add_file_option(app, "--allow", given.allow_files, "Waive the strays that its rules match")
      ->allow_extra_args(false);
  add_file_option(app, "--json", given.json, "Write the findings for CI");
  add_file_option(app, "--html", given.page, "Write the findings as one web page");
}

int run(options& given) {
  if (given.launch.command.empty()) {
    throw error{"name a program after --, as in: " + command_name() + " " + example};
  }
  if (given.after) given.rules.after_seconds = seconds_in(*given.after);
  given.rules.wants_flames = !given.page.empty();
  for (const std::string* path : {&given.json, &given.page}) {
    if (!path->empty()) require_writable(*path);
  }
  allow_list allowed;
  for (const std::string& path : given.allow_files) allowed.load(path);

  module_set modules;
  const findings found = check_program(given.launch, given.rules, allowed, modules);
  std::cerr << text_report(found);
  if (!given.json.empty()) write_file(given.json, json_report(found));
  if (!given.page.empty()) write_file(given.page, page_report(found));
  return found.status();
}

}  // namespace

int check_command(const std::vector<std::string>& arguments) {
  options given;
  CLI::App app{"Finds every stray allocation in an unmodified program. * matches any text.",
               command_name()};
  describe_options(app, given);
  return parse_command_line(app, arguments, example, given.launch) ? run(given) : 0;
}

}  // namespace hardcap::tool
