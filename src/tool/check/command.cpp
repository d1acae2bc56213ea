// The command line of `hardcap check`: parses the options, runs the check, and writes the reports.
#include <iostream>

#include "findings.hpp"
#include "tool/commands.hpp"
#include "tool/common/command_line.hpp"
#include "tool/common/error.hpp"
#include "tool/common/wording.hpp"

namespace hardcap::tool {
namespace {

constexpr const char* check_example = "--in 'Controller::step' -- ./app args";

struct check_options {
  check_rules rules;
  std::optional<std::string> after;
  std::optional<std::string> duration;
  std::vector<std::string> allow_files;
  std::string new_allow_file;
  std::string json;
  std::string page;
  launch_options launch;
};

// Parses the duration that was given to `option`. Throws if it is not one.
double seconds_in(const char* option, const std::string& duration) {
  static const std::map<std::string, double> units{{"", 1},     {"us", 1e-6}, {"ms", 1e-3},
                                                   {"s", 1},    {"sec", 1},   {"m", 60},
                                                   {"min", 60}, {"h", 3600}};
  const std::optional<double> seconds = quantity_in(duration, units);
  if (!seconds || *seconds > 1e9) {
    throw error{option + (" " + duration) +
                " is not a duration. Write it as 500ms, 2.5s, 10min or 1h."};
  }
  return *seconds;
}

void describe_options(CLI::App& app, check_options& given) {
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
  app.add_flag("--realtime", rules.realtime,
               "On any SCHED_FIFO, SCHED_RR or SCHED_DEADLINE thread");
  app.add_option("--after", given.after, "Only after this time; by itself, anywhere after it")
      ->type_name("DURATION");
  app.add_option("--for", given.duration,
                 "End the run this long after its start, with a whole verdict")
      ->type_name("DURATION");
  app.add_flag("--frees", rules.frees, "Count frees as strays too");
  add_file_option(app, "--allow", given.allow_files, "Excuse the strays that its rules match")
      ->allow_extra_args(false);
  add_file_option(app, "--write-allow", given.new_allow_file, "Write a narrow rule for each stray");
  add_file_option(app, "--json", given.json, "Write the findings for CI");
  add_file_option(app, "--html", given.page, "Write the findings as one web page");
}

// Spells out the options that say what a stray is, for the reports.
std::vector<std::string> rules_in(const check_options& given) {
  std::vector<std::string> texts;
  texts.reserve(given.rules.functions.size());
  for (const std::string& each : given.rules.functions) texts.push_back("--in '" + each + "'");
  for (const std::string& each : given.rules.threads) texts.push_back("--thread '" + each + "'");
  if (given.rules.realtime) texts.emplace_back("--realtime");
  if (given.after) texts.push_back("--after " + *given.after);
  if (given.duration) texts.push_back("--for " + *given.duration);
  if (given.rules.warm_up != 0) texts.push_back("--skip " + std::to_string(given.rules.warm_up));
  if (given.rules.frees) texts.emplace_back("--frees");
  for (const std::string& each : given.allow_files) texts.push_back("--allow " + each);
  return texts;
}

void write_allow_file(const std::string& path, const std::string& kept, const findings& found) {
  if (found.result() == findings::verdict::could_not_see)
    return say("there is no verdict, so " + path + " is not written.");
  write_file(path, allow_file_for(found.strays, kept));
  say("wrote " + path + ". With --allow " + path + ", only new strays count." +
      (found.run.blind_spots.empty() ? "" : " What could not be seen will still give 125."));
}

// Every option and file is checked before the program starts, so that a mistake does not cost a
// long run.
int run(check_options& given) {
  if (given.launch.command.empty()) {
    throw error{"name a program after --, as in: " + command_name + " " + check_example};
  }
  if (given.after) given.rules.after_seconds = seconds_in("--after", *given.after);
  if (given.duration) given.rules.for_seconds = seconds_in("--for", *given.duration);
  if (given.duration && *given.rules.for_seconds <= given.rules.after_seconds.value_or(0))
    throw error{
        "--for counts from the start of the run, so it must be more than zero and than --after."};
  for (const std::string* path : {&given.json, &given.page, &given.new_allow_file}) {
    if (!path->empty()) require_writable(*path);
    given.launch.outputs.push_back(*path);
    for (const std::string& rules : given.allow_files) {
      if (path != &given.new_allow_file && is_same_file(*path, rules))
        throw error{"a report would overwrite the allow file " + rules + "."};
    }
  }
  allow_list allowed;
  for (const std::string& path : given.allow_files) allowed.load(path);
  const std::string kept_rules = text_to_keep(given.new_allow_file, given.allow_files);

  module_set modules;
  findings found = check_program(given.launch, given.rules, allowed, modules);
  found.rules = rules_in(given);
  std::cerr << text_report(found);
  if (!given.json.empty()) write_file(given.json, json_report(found, modules));
  if (!given.page.empty()) write_file(given.page, page_report(found));
  if (!given.new_allow_file.empty()) write_allow_file(given.new_allow_file, kept_rules, found);
  return found.status();
}

}  // namespace

int check_command(const std::vector<std::string>& arguments) {
  check_options given;
  CLI::App app{"Finds every stray allocation in an unmodified program. * matches any text.",
               command_name};
  describe_options(app, given);
  return parse_command_line(app, arguments, check_example, given.launch) ? run(given) : 0;
}

}  // namespace hardcap::tool
