// `hardcap run`: tries a hard cap on a program without rebuilding it.
//
// The recorder does the capping, by serving `new` and the malloc family from a general heap inside
// the program. This file passes it the options, prints the backtrace of a refusal, and reports the
// peak.
#include <sys/prctl.h>

#include <map>

#include <hardcap/general.hpp>

#include "tool/commands.hpp"
#include "tool/common/command_line.hpp"
#include "tool/common/error.hpp"
#include "tool/common/wording.hpp"
#include "tool/launcher/signal_relay.hpp"

namespace hardcap::tool {
namespace {

constexpr const char* run_example = "--cap 64M -- ./app args";

// Parses the argument of --cap. Throws if it is not a size, or is out of range for the policy's
// heap.
std::uint64_t bytes_in(const std::string& size, heap_policy policy) {
  static const std::map<std::string, double> units{
      {"", 1},       {"b", 1},        {"k", 0x1p10},  {"kib", 0x1p10}, {"kb", 1e3},
      {"m", 0x1p20}, {"mib", 0x1p20}, {"mb", 1e6},    {"g", 0x1p30},   {"gib", 0x1p30},
      {"gb", 1e9},   {"ki", 0x1p10},  {"mi", 0x1p20}, {"gi", 0x1p30}};
  const std::optional<double> bytes = quantity_in(size, units);
  if (!bytes)
    throw error{"--cap " + size + " is not a size. Write it as 500000, 64K, 1.5M or 2GiB."};
  const std::size_t smallest = policy == heap_policy::thread_safe
                                   ? detail::general_heap_for<thread_safe>::smallest
                                   : detail::general_heap_for<thread_cached<>>::smallest;
  if (*bytes < static_cast<double>(smallest) || *bytes > 1000 * 0x1p30) {
    throw error{"--cap " + size + " is out of range. It takes from " +
                std::to_string(smallest / 1024) + "K to 1000G."};
  }
  return static_cast<std::uint64_t>(*bytes);
}

// Hands the options to the recorder before the run, and collects the figures after it.
struct cap_observer : run_observer {
  void configure(control_page& control) override {
    control.job = control_page::task::cap;
    control.policy = policy;
    control.cap_bytes = cap;
    control.prefaults = prefaults;
    control.pins_pages = pins_pages;
  }
  // Prints a refusal in the form that the library uses for a violation: the backtrace as far as
  // main(), and then a line that an editor can jump to.
  void explain_refusal(const named_stack& stack, const refusal_stack& facts,
                       std::uint64_t bytes) override {
    std::string lines = "hardcap: backtrace:\n";
    for (std::size_t at = 0; at < stack.size() && (at == 0 || stack[at - 1]->function != "main");
         ++at)
      lines += numbered_line(stack, at);
    const std::string what =
        "refused allocation of " + std::to_string(bytes) + (bytes == 1 ? " byte" : " bytes");
    lines += printable(stack[users_frame(stack)]->headline(what) + ", on thread \"" +
                       std::string{name_in(facts.thread.name)} + "\" (" +
                       std::to_string(facts.thread.id) + ")");
    pass_on_lines(lines);
  }
  void finish(const control_page& control) override {
    peak = control.peak_bytes;
    refusals = control.refusals;
  }

  heap_policy policy = heap_policy::thread_cached;
  std::uint64_t cap = 0;
  bool prefaults = false;
  bool pins_pages = false;
  std::uint64_t peak = 0;
  std::uint64_t refusals = 0;
};

int run(const launch_options& launch, cap_observer& observer) {
  if (launch.command.empty())
    throw error{"name a program after --, as in: " + command_name + " " + run_example};
  module_set modules;
  const run_outcome outcome = run_with_recorder(launch, modules, observer);
  for (const std::string& each : outcome.blind_spots) say(each);
  if (outcome.blind_spots.empty()) {
    say("the peak was " + with_commas(observer.peak) + " of " + with_commas(observer.cap) +
        " bytes (" + std::to_string(observer.peak * 100 / observer.cap) + "%), with " +
        (observer.refusals != 0 ? counted(observer.refusals, "refusal") : "no refusal") + ".");
  } else {
    say(outcome.had_uncappable_process ? "so the program was not allowed to go on."
                                       : "the run was not held to the cap from start to end.");
  }
  if (outcome.signal != 0) {
    say(launch.command.front() + " " + outcome.failure() + ".");
    // The command ends by the same signal as the program, because a shell leaves a loop only if
    // Ctrl-C has killed its own child. It must not dump core, which could overwrite the program's
    // core file.
    prctl(PR_SET_DUMPABLE, 0);
    raise_by_default(outcome.signal);
  }
  return outcome.blind_spots.empty() ? outcome.status() : status_tool_failed;
}

}  // namespace

int run_command(const std::vector<std::string>& arguments) {
  std::string cap;
  cap_observer observer;
  launch_options launch;
  CLI::App app{
      "Runs an unmodified program with a hard cap on new and malloc. Each process has its own "
      "cap, and mmap and stacks lie outside it.",
      command_name};
  app.add_option("--cap", cap, "Bytes, or with K, M, G (powers of 1,024) or kB, MB, GB")
      ->type_name("SIZE")
      ->required();
  add_policy_option(app, observer.policy);
  app.add_flag("--prefault", observer.prefaults, "Touch every page of the heap at the start");
  app.add_flag("--mlock", observer.pins_pages, "Pin the heap in RAM");
  if (!parse_command_line(app, arguments, run_example, launch)) return 0;
  observer.cap = bytes_in(cap, observer.policy);
  return run(launch, observer);
}

}  // namespace hardcap::tool
