#include "command_line.hpp"

#include "tool/common/error.hpp"
#include "tool/common/wording.hpp"

namespace hardcap::tool {

std::optional<double> quantity_in(const std::string& given,
                                  const std::map<std::string, double>& units) {
  const std::string text{trimmed(given)};
  const std::string digits = text.substr(0, text.find_first_not_of("0123456789."));
  const auto unit =
      units.find(CLI::detail::to_lower(std::string{trimmed(text.substr(digits.size()))}));
  char* end = nullptr;
  const double number = std::strtod(digits.c_str(), &end);
  if (digits.empty() || *end != '\0' || unit == units.end()) return std::nullopt;
  return number * unit->second;
}

CLI::Option* add_policy_option(CLI::App& app, heap_policy& target) {
  const auto choose = [&target](const std::string& name) {
    target = name == "thread_safe" ? heap_policy::thread_safe : heap_policy::thread_cached;
  };
  return app
      .add_option_function<std::string>(
          "--policy", choose, "The general heap: with pages and caches (the default), or without")
      ->check(CLI::IsMember({"thread_cached", "thread_safe"}));
}

bool parse_command_line(CLI::App& app, const std::vector<std::string>& arguments,
                        const std::string& example, launch_options& launch) {
  app.add_flag("--wait", launch.waits_for_daemons, "Follow daemons that outlive the program");
  app.set_version_flag("--version", command_name + " " HARDCAP_VERSION);
  app.footer("Put the program after --, as in: " + command_name + " " + example);
  const auto separator = std::find(arguments.begin(), arguments.end(), "--");
  launch.command.assign(separator + (separator != arguments.end() ? 1 : 0), arguments.end());
  try {
    app.parse(std::vector<std::string>{std::make_reverse_iterator(separator), arguments.rend()});
    return true;
  } catch (const CLI::Success& request) {
    app.exit(request);
    return false;
  } catch (const CLI::ParseError& fault) {
    throw error{std::string{fault.what()} +
                ". Options come before --, the program after; see --help."};
  }
}

}  // namespace hardcap::tool
