// hardcap-size: the command line.
#include <iostream>
#include <optional>

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>

#include "error.hpp"
#include "files.hpp"
#include "measure.hpp"
#include "profile_file.hpp"
#include "reports.hpp"

namespace hardcap::size {
namespace {

struct options {
  std::string header;
  std::string page;
  std::string save;
  std::string check;
  std::vector<std::string> loads;
  int classes = 8;
  int headroom = 20;
  bool counts_malloc = false;
  std::vector<std::string> command;
};

void describe_options(CLI::App& app, options& given) {
  const CLI::Validator named{
      [](const std::string& path) { return path.empty() ? "the file name is empty" : ""; }, ""};
  const auto file = [&](const char* name, auto& target, const char* help) {
    return app.add_option(name, target, help)->type_name("FILE")->check(named);
  };
  CLI::Option* header =
      file("-o,--output", given.header, "Write a header that defines hardcap_heap");
  CLI::Option* classes = app.add_option("-k,--classes", given.classes, "The most size classes")
                             ->check(CLI::Range(1, 64))
                             ->capture_default_str();
  CLI::Option* headroom =
      app.add_option("--headroom", given.headroom, "Spare blocks in each class, in percent")
          ->transform([](const std::string& value) {
            return value.substr(0, value.find_last_not_of("% ") + 1);
          })
          ->check(CLI::Range(0, 10'000))
          ->capture_default_str();
  app.add_flag("--malloc", given.counts_malloc, "Count the malloc family as well as new");
  file("--html", given.page, "Write a report as one web page");
  CLI::Option* save = file("--save", given.save, "Save the profile and its budget");
  file("--load", given.loads, "Merge in saved profiles; a program is then optional");
  file("--check", given.check, "Fail if the budget saved in FILE is exceeded")
      ->excludes(header, classes, headroom, save);
  app.set_version_flag("--version", "hardcap-size " HARDCAP_VERSION);
  app.footer("Put the program after --, as in: hardcap-size -o heap.hpp -- ./app args");
}

// Messages may quote file and program names.
void say(const std::string& message) {
  std::cerr << "hardcap-size: " << printable(message) << "\n";
}

int run(const options& given) {
  if (given.command.empty() && given.loads.empty()) {
    throw error{"name a program after --, as in: hardcap-size -o heap.hpp -- ./app args"};
  }
  for (const std::string* path : {&given.header, &given.page, &given.save}) {
    if (!path->empty()) require_writable(*path);
  }
  report result;
  for (const std::string& path : given.loads) {
    result.needs = merge(result.needs, load_profile(path).needs);
  }
  std::optional<saved_profile> limit;
  if (!given.check.empty()) limit = load_profile(given.check);

  // Saved profiles settle what is counted, so that all figures mean the same.
  const bool counts_malloc =
      given.counts_malloc || result.needs.counts_malloc || (limit && limit->needs.counts_malloc);
  if (counts_malloc && ((!given.loads.empty() && !result.needs.counts_malloc) ||
                        (limit && !limit->needs.counts_malloc))) {
    throw error{"figures made with --malloc cannot be combined with a profile made without it."};
  }

  int status = 0;
  if (!given.command.empty()) {
    const measurement measured =
        measure(given.command, counts_malloc, !given.page.empty() || !given.save.empty());
    for (const std::string& warning : measured.warnings) say("warning: " + warning);
    result.needs = merge(result.needs, measured.needs);
    status = measured.exit_status;
  }

  result.classes = limit ? limit->classes
                         : choose_budget(result.needs, static_cast<std::size_t>(given.classes),
                                         static_cast<unsigned>(given.headroom));
  result.basis = limit ? "the saved budget" : std::to_string(given.headroom) + "% headroom";
  std::cerr << table_text(result);
  if (!given.save.empty()) write_file(given.save, profile_text({result.needs, result.classes}));
  if (!given.header.empty()) write_file(given.header, header_text(result));
  if (!given.page.empty()) write_file(given.page, page_text(result));
  if (!limit) return status;

  const std::vector<std::string> faults = hold_against(result.classes, result.needs).faults;
  for (const std::string& fault : faults) say("over budget: " + fault + ".");
  if (faults.empty()) say("within budget.");
  return status == 0 && !faults.empty() ? status_over_budget : status;
}

}  // namespace
}  // namespace hardcap::size

int main(int argc, char** argv) try {
  using namespace hardcap::size;
  // What follows -- is the program's, and the parser must not see it.
  char** const end = argv + argc;
  char** const separator = std::find(argv, end, std::string_view{"--"});
  options given;
  given.command.assign(separator == end ? end : separator + 1, end);
  CLI::App app{"Measures a program's heap and chooses size classes for it.", "hardcap-size"};
  describe_options(app, given);
  try {
    app.parse(static_cast<int>(separator - argv), argv);
  } catch (const CLI::Success& request) {
    return app.exit(request);
  } catch (const CLI::ParseError& fault) {
    throw error{std::string{fault.what()} +
                ". Options come before --, the program after; see --help."};
  }
  return run(given);
} catch (const std::exception& fault) {
  hardcap::size::say(fault.what());
  const auto* known = dynamic_cast<const hardcap::size::error*>(&fault);
  return known != nullptr ? known->status() : hardcap::size::status_tool_failed;
}
