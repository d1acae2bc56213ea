// What the commands' options share.
#pragma once

#include <map>
#include <optional>

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>

#include "tool/launcher/launcher.hpp"

namespace hardcap::tool {

// What follows -- is the program's. False if it has only printed the help or the version.
bool parse_command_line(CLI::App& app, const std::vector<std::string>& arguments,
                        const std::string& example, launch_options& launch);

// A number and one of `units`, which are in lower case, as the product of the two.
std::optional<double> quantity_in(const std::string& given,
                                  const std::map<std::string, double>& units);

CLI::Option* add_policy_option(CLI::App& app, heap_policy& target);

template <class Target>
CLI::Option* add_file_option(CLI::App& app, const char* name, Target& target, const char* help) {
  const CLI::Validator named{
      [](const std::string& path) { return path.empty() ? "the file name is empty" : ""; }, ""};
  return app.add_option(name, target, help)->type_name("FILE")->check(named);
}

}  // namespace hardcap::tool
