// Runs a program for `hardcap check`, and keeps the recorder in step with the rules.
//
// The rules apply during a window of time, which opens at --after and closes at --for or when the
// run ends. Finding no stray is not enough for a pass: each rule must also be seen to apply within
// that window, to a function that ran or to a thread that existed. Whatever is missing there is
// reported as a blind spot.
#include <filesystem>

#include "function_rules.hpp"
#include "tool/common/error.hpp"
#include "tool/common/wording.hpp"
#include "tool/launcher/process.hpp"

namespace hardcap::tool {
namespace {

class check_observer : public run_observer {
 public:
  check_observer(const check_rules& rules, findings& found)
      : rules_{rules}, found_{found}, functions_{rules.functions} {}

  void configure(control_page& control) override {
    control.job = control_page::task::check;
    control.has_function_rules = !rules_.functions.empty();
    control.watches_realtime = rules_.realtime;
    control.watches_frees = rules_.frees;
    control.warm_up = rules_.warm_up;
    for (const std::string& pattern : rules_.threads) {
      if (control.thread_pattern_count == control.thread_patterns.size()) {
        throw error{"there can be at most 32 patterns for --thread."};
      }
      auto& stored = control.thread_patterns[control.thread_pattern_count++];
      // A pattern without `*` is a whole name, so it is cut to the 15 bytes that the kernel keeps.
      const bool is_name = pattern.find('*') == std::string::npos;
      pattern.copy(stored.data(), (is_name ? sizeof(thread_name) : stored.size()) - 1);
    }
    start_time_ = control.start_time;
    opening_time_ =
        start_time_ + static_cast<std::uint64_t>(rules_.after_seconds.value_or(0) * 1e9);
    control.opening_time = opening_time_;
    if (rules_.for_seconds)
      closing_time_ = start_time_ + static_cast<std::uint64_t>(*rules_.for_seconds * 1e9);
    control.closing_time = closing_time_;
    update_phase(control);
  }

  int plan_for(module_file& module, bool is_executable, module_reply& reply) override {
    return functions_.plan_for(module, is_executable, reply);
  }

  // Tells the recorder whether the window is open. The command may wake late, so for the last
  // second before the window opens or closes, the recorder is told to read the clock itself.
  bool update_phase(control_page& control) override {
    using phase = control_page::phase;
    constexpr std::uint64_t margin = 1'000'000'000;
    const std::uint64_t now = nanoseconds_now();
    if (now >= opening_time_ && !std::exchange(has_opened_, true)) functions_.clear_run_flags();
    if (now >= closing_time_) close(control);
    control.current_phase = !has_rules() || has_closed_ || now + margin < opening_time_
                                ? phase::no_rule_applies
                            : has_opened_ && now + margin < closing_time_ ? phase::open
                                                                          : phase::near_boundary;
    return !has_closed_;
  }

  // Another process may rename one of the program's threads or change its scheduling policy, and
  // the recorder cannot see that. A new epoch makes each thread look itself up again.
  void tick(control_page& control, const std::set<pid_t>& processes) override {
    sample(control);
    if (!control.has_thread_rules() || has_closed_) return;
    ++control.thread_epoch;
    // A thread that never allocates never looks itself up, so while a rule has met no thread, scan
    // /proc for one. The scans get rarer as the run goes on.
    if (unmet_thread_rules(control).empty() || nanoseconds_now() < next_thread_scan_) return;
    next_thread_scan_ = nanoseconds_now() + (nanoseconds_now() - start_time_) / 16;
    for (const pid_t process : processes) scan_threads(control, process);
  }

  void collect(const shared_memory& results, const std::string& /*program*/) override {
    stacks_.add(results.as<char>(), results.size(), start_time_);
  }

  void finish(const control_page& control) override {
    sample(control);
    if (nanoseconds_now() < opening_time_)
      blind_spots_.insert("the run ended before the time of --after.");
    close(control);
    if (!has_rules() && !control.has_seen_scope) {
      blind_spots_.insert(
          "there is nothing to check. Give --in, --thread, --realtime or --after, or run a program "
          "with a forbid_allocation scope.");
    }
    if (control.calls_without_stack != 0) {
      blind_spots_.insert("the stacks of " + counted(control.calls_without_stack, "stray") +
                          " were lost.");
    }
    if (control.is_out_of_trampolines) {
      blind_spots_.insert(
          "the functions of --in end in more distinct tail calls than can be followed. Narrow the "
          "pattern.");
    }
  }

  // Completes the findings, after the run.
  void evaluate(module_set& modules, allow_list& allowed) {
    group_strays(stacks_, functions_, allowed, modules, found_);
    // If the recorder never saw the program at all, that is the blind spot to report. To add that
    // no function ran and no thread matched would only mislead.
    if (!found_.run.blind_spots.empty() && found_.rates.all_total == 0) return;
    found_.run.blind_spots.merge(blind_spots_);
    functions_.add_results_to(found_);
  }

 private:
  bool has_rules() const {
    return !rules_.functions.empty() || !rules_.threads.empty() || rules_.realtime ||
           rules_.after_seconds;
  }

  // Closes the window, and notes which rules have applied. A function that runs or a thread that
  // appears after this does not count.
  void close(const control_page& control) {
    if (std::exchange(has_closed_, true)) return;
    if (has_opened_) functions_.read_run_flags();
    blind_spots_.merge(unmet_thread_rules(control));
  }

  // Adds up the recorders' counters, for the chart of allocations over time.
  void sample(const control_page& control) {
    std::uint64_t all = 0;
    std::uint64_t strays = 0;
    for (const control_page::counter_shard& each : control.counter_shards) {
      all += each.allocations;
      strays += each.strays;
    }
    found_.rates.record(static_cast<double>(nanoseconds_now() - start_time_) / 1e9, all, strays);
  }

  // Returns a message for each --thread or --realtime that has matched no thread so far.
  std::set<std::string> unmet_thread_rules(const control_page& control) const {
    std::set<std::string> unmet;
    for (std::size_t at = 0; at < rules_.threads.size(); ++at) {
      if ((control.thread_patterns_seen >> at & 1U) != 0) continue;
      unmet.insert("--thread '" + rules_.threads[at] +
                   "' matches no thread. Linux keeps the first 15 bytes of a name.");
    }
    if (rules_.realtime && !control.has_seen_realtime) {
      unmet.insert(
          "--realtime met no SCHED_FIFO, SCHED_RR or SCHED_DEADLINE thread. May the program have "
          "one?");
    }
    return unmet;
  }

  // Tests each thread of a process against the thread rules, which notes those that match.
  static void scan_threads(control_page& control, pid_t process) {
    std::error_code gone;
    for (std::filesystem::directory_iterator each{"/proc/" + std::to_string(process) + "/task",
                                                  gone};
         !gone && each != std::filesystem::directory_iterator{}; each.increment(gone)) {
      control.match_thread_rules(read_process_file(each->path() / "comm"),
                                 sched_getscheduler(std::stoi(each->path().filename())));
    }
  }

  const check_rules& rules_;
  findings& found_;
  function_rules functions_;
  // All times are in nanoseconds, as nanoseconds_now() gives them.
  std::uint64_t start_time_ = 0;
  std::uint64_t opening_time_ = 0;
  std::uint64_t closing_time_ = UINT64_MAX;
  bool has_opened_ = false;
  bool has_closed_ = false;
  std::uint64_t next_thread_scan_ = 0;
  stack_sums stacks_;
  std::set<std::string> blind_spots_;
};

}  // namespace

findings check_program(const launch_options& launch, const check_rules& rules, allow_list& allowed,
                       module_set& modules) {
  findings found;
  found.program = detail::last_component(launch.command.front());
  found.command = launch.command;
  check_observer observer{rules, found};
  found.run = run_with_recorder(launch, modules, observer);
  observer.evaluate(modules, allowed);
  const run_outcome& run = found.run;
  if (run.crash_signal != 0) {
    found.run.blind_spots.insert(found.program + " " + run.crash() + ".");
  } else if (run.status() != 0 && !run.was_stopped) {
    found.run.blind_spots.insert(found.program + " " + run.failure() +
                                 ", so it may not have done its work.");
  } else if (run.signal == SIGKILL || (run.exit_status != 0 && run.exit_status < 128)) {
    found.warnings.insert(found.program + " " + run.failure() + " after it was told to stop.");
  }
  found.allow_rules = allowed.rules();
  return found;
}

}  // namespace hardcap::tool
