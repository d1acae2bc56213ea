// The command line of `hardcap size`: loads saved profiles, measures the program, chooses or checks
// a budget, and writes the outputs.
#include <iostream>
#include <optional>

#include "reports.hpp"
#include "tool/commands.hpp"
#include "tool/common/command_line.hpp"
#include "tool/common/error.hpp"
#include "tool/common/wording.hpp"

namespace hardcap::tool {
namespace {

constexpr const char* size_example = "-o heap.hpp -- ./app args";

struct size_options {
  std::string header;
  std::string page;
  std::string save;
  std::string check;
  std::vector<std::string> loads;
  int classes = 8;
  int headroom = 20;
  bool counts_malloc = false;
  bool is_general = false;
  heap_policy policy = heap_policy::thread_cached;
  launch_options launch;
};

void describe_options(CLI::App& app, size_options& given) {
  CLI::Option* header =
      add_file_option(app, "-o,--output", given.header, "Write a header that defines hardcap_heap");
  CLI::Option* classes = app.add_option("-k,--classes", given.classes, "The most size classes")
                             ->check(CLI::Range(1, 64))
                             ->capture_default_str();
  CLI::Option* headroom = app.add_option("--headroom", given.headroom,
                                         "Room for more and for larger blocks, in percent")
                              ->transform([](const std::string& value) {
                                return value.substr(0, value.find_last_not_of("% ") + 1);
                              })
                              ->check(CLI::Range(0, 10'000))
                              ->capture_default_str();
  app.add_flag("--malloc", given.counts_malloc, "Count the malloc family as well as new");
  app.add_flag("--general", given.is_general, "Write the header for the general heap");
  add_policy_option(app, given.policy)->each([&given](const std::string& /*name*/) {
    given.is_general = true;
  });
  add_file_option(app, "--html", given.page, "Write a report as one web page");
  CLI::Option* save = add_file_option(app, "--save", given.save, "Save the profile and its budget");
  add_file_option(app, "--load", given.loads,
                  "Merge in saved profiles; a program is then optional");
  add_file_option(app, "--check", given.check, "Fail if the budget saved in FILE is exceeded")
      ->excludes(header, classes, headroom, save);
}

int run(size_options& given) {
  if (given.launch.command.empty() && given.loads.empty()) {
    throw error{"name a program after --, as in: " + command_name + " " + size_example};
  }
  for (const std::string* path : {&given.header, &given.page, &given.save}) {
    if (!path->empty()) require_writable(*path);
    given.launch.outputs.push_back(*path);
  }
  sizing_result result;
  for (const std::string& path : given.loads) {
    result.needs = merge(result.needs, load_profile(path).needs);
  }
  std::optional<saved_profile> limit;
  if (!given.check.empty()) limit = load_profile(given.check);

  // If a saved profile counts malloc, this run does too, so that their figures can be combined.
  const bool counts_malloc =
      given.counts_malloc || result.needs.counts_malloc || (limit && limit->needs.counts_malloc);
  if (counts_malloc && ((!given.loads.empty() && !result.needs.counts_malloc) ||
                        (limit && !limit->needs.counts_malloc))) {
    throw error{"figures made with --malloc cannot be combined with a profile made without it."};
  }

  int status = 0;
  if (!given.launch.command.empty()) {
    const bool wants_sites = !given.page.empty() || !given.save.empty();
    status = measure(given.launch, counts_malloc, wants_sites, result.needs);
  }

  const auto headroom = static_cast<unsigned>(given.headroom);
  result.classes =
      limit ? limit->classes
            : choose_budget(result.needs, static_cast<std::size_t>(given.classes), headroom);
  result.basis = limit ? "the saved budget" : std::to_string(given.headroom) + "% headroom";
  result.cached_cap = general_cap(result.needs, heap_policy::thread_cached, headroom);
  result.thread_safe_cap = general_cap(result.needs, heap_policy::thread_safe, headroom);
  if (given.is_general) result.policy = given.policy;
  std::cerr << table_text(result);
  if (result.classes.empty() &&
      (!given.save.empty() || (!given.header.empty() && !given.is_general))) {
    throw error{
        "there are no size classes to write, since they offer an alignment of at most 4096."};
  }
  if (!given.save.empty()) write_file(given.save, profile_text({result.needs, result.classes}));
  if (!given.header.empty()) write_file(given.header, header_text(result));
  if (!given.page.empty()) write_file(given.page, page_text(result));
  if (!limit) return status;

  const std::vector<std::string> shortfalls = check_budget(result.classes, result.needs).shortfalls;
  for (const std::string& each : shortfalls) say("over budget: " + each + ".");
  if (shortfalls.empty()) say(result.needs.is_partial ? "within budget so far." : "within budget.");
  return status == 0 && !shortfalls.empty() ? status_found_faults : status;
}

}  // namespace

int size_command(const std::vector<std::string>& arguments) {
  size_options given;
  CLI::App app{"Measures a program's heap and chooses size classes for it.", command_name};
  describe_options(app, given);
  return parse_command_line(app, arguments, size_example, given.launch) ? run(given) : 0;
}

}  // namespace hardcap::tool
