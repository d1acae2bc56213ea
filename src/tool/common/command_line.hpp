// The command-line parsing that `check`, `size` and `run` have in common.
#pragma once

#include <map>
#include <optional>

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>

#include "tool/launcher/launcher.hpp"

namespace hardcap::tool {

// Adds --wait and --version to `app`, and parses the arguments before "--". Those after it are the
// program and its arguments, and go to `launch`. Returns false if it has printed the help or the
// version, so that nothing is left to do. Throws `error` for a bad option.
bool parse_command_line(CLI::App& app, const std::vector<std::string>& arguments,
                        const std::string& example, launch_options& launch);

// Parses a number followed by a unit, such as "1.5M", and returns the number times the unit's
// value. The keys of `units` are in lower case, and `given` may be in any case. Returns nothing if
// the number is malformed or the unit unknown.
std::optional<double> quantity_in(const std::string& given,
                                  const std::map<std::string, double>& units);

// Adds --policy, which chooses the general heap's policy.
CLI::Option* add_policy_option(CLI::App& app, heap_policy& target);

// Adds an option whose value is a file name, which must not be empty.
template <class Target>
CLI::Option* add_file_option(CLI::App& app, const char* name, Target& target, const char* help) {
  const CLI::Validator named{
      [](const std::string& path) { return path.empty() ? "the file name is empty" : ""; }, ""};
  return app.add_option(name, target, help)->type_name("FILE")->check(named);
}

}  // namespace hardcap::tool
