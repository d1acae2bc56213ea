#include "checking.hpp"

#include <algorithm>
#include <filesystem>
#include <map>

#include "function_rules.hpp"
#include "tool/common/error.hpp"
#include "tool/common/thread_rules.hpp"
#include "tool/common/wording.hpp"
#include "tool/launcher/process.hpp"

namespace hardcap::tool {
namespace {

struct stack_totals {
  std::uint64_t count = 0;
  std::uint64_t bytes = 0;
  std::uint64_t first_time = UINT64_MAX;
  std::set<std::string> threads;
};

// Whether it is a free, and its frames.
using stack_key = std::pair<bool, std::vector<packed_frame>>;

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
      // The kernel cuts a name short, and a pattern without * is taken for a name.
      const bool is_name = pattern.find('*') == std::string::npos;
      pattern.copy(stored.data(), (is_name ? sizeof(thread_name) : stored.size()) - 1);
    }
    start_time_ = control.start_time;
    opening_time_ =
        start_time_ + static_cast<std::uint64_t>(rules_.after_seconds.value_or(0) * 1e9);
    control.opening_time = opening_time_;
    advance(control);
  }

  range_lists ranges_in(module_file& module) override { return functions_.ranges_in(module); }

  // Another process may rename a thread or change its policy, and the library cannot see that.
  void tick(control_page& control, const std::set<pid_t>& processes) override {
    advance(control);
    if (!has_thread_rules(control)) return;
    ++control.thread_epoch;
    if (unmet_thread_rules(control).empty() || nanoseconds_now() < next_look_) return;
    next_look_ = nanoseconds_now() + (nanoseconds_now() - start_time_) / 16;
    for (const pid_t process : processes) look_at_threads(control, process);
  }

  void collect(const shared_memory& results, const std::string& /*program*/) override {
    for (std::size_t at = 0; at + sizeof(stray_site) <= results.size();) {
      auto* site = reinterpret_cast<stray_site*>(results.as<char>() + at);
      const std::size_t count = site->frame_count;
      at += sizeof(stray_site) + count * sizeof(packed_frame);
      if (count == 0 || at > results.size()) break;
      stack_totals& totals = stacks_[{site->is_free, {site->frames(), site->frames() + count}}];
      totals.count += std::max<std::uint64_t>(site->count, 1);
      totals.bytes += site->bytes;
      totals.first_time = std::min(totals.first_time, site->first_time);
      totals.threads.emplace(site->thread.data(),
                             strnlen(site->thread.data(), site->thread.size()));
    }
  }

  void finish(const control_page& control) override {
    sample(control);
    for (const std::string& pattern : functions_.unmatched()) {
      found_.has_bad_pattern = true;
      blind_spots.insert("--in '" + pattern +
                         "' matches no function. Check the name, and that the program is not "
                         "stripped. An inlined function needs -g.");
    }
    blind_spots.merge(unmet_thread_rules(control));
    if (nanoseconds_now() < opening_time_)
      blind_spots.insert("the run ended before the time of --after.");
    if (!has_rules() && !control.has_seen_scope) {
      blind_spots.insert(
          "there is nothing to check. Give --in, --thread, --realtime or --after, or run a program "
          "with a forbid_allocation scope.");
    }
    if (control.lost_strays != 0) {
      blind_spots.insert("the stacks of " + counted(control.lost_strays, "stray") + " were lost.");
    }
    found_.warnings = functions_.warnings();
  }

  // By the user's line, or failing that by the place in a module.
  void group_strays(module_set& modules, allow_list& allowed) {
    std::map<std::tuple<bool, std::string, std::uint64_t>, stray_group> groups;
    for (const auto& [key, totals] : stacks_) {
      const named_stack stack = modules.name(key.second);
      if (allowed.allows(stack, totals.count)) {
        found_.allowed += totals.count;
        continue;
      }
      if (rules_.wants_flames) found_.flames.add(stack, totals.count);
      const std::size_t position = users_frame(stack);
      const frame& site = *stack[position];
      stray_group& group = site.line != 0 ? groups[{key.first, site.file, site.line}]
                                          : groups[{key.first, site.module, site.offset}];
      const double seconds = static_cast<double>(totals.first_time - start_time_) / 1e9;
      if (group.stack_count++ == 0 || seconds < group.first_seconds) {
        group.first_seconds = seconds;
        group.stack = stack;
        group.site_position = position;
      }
      group.is_free = key.first;
      group.count += totals.count;
      group.bytes += totals.bytes;
      group.threads.insert(totals.threads.begin(), totals.threads.end());
    }
    for (auto& each : groups) found_.groups.push_back(std::move(each.second));
    std::sort(found_.groups.begin(), found_.groups.end(), [](const auto& left, const auto& right) {
      return left.first_seconds < right.first_seconds;
    });
  }

  std::set<std::string> blind_spots;

 private:
  bool has_rules() const {
    return !rules_.functions.empty() || !rules_.threads.empty() || rules_.realtime ||
           rules_.after_seconds;
  }

  // The library reads the clock for the last second, in case we are late.
  void advance(control_page& control) {
    sample(control);
    const std::uint64_t now = nanoseconds_now();
    if (!has_rules() || now + 1'000'000'000 < opening_time_) return;
    control.now = now >= opening_time_ ? control_page::phase::open : control_page::phase::near;
  }

  void sample(const control_page& control) {
    std::uint64_t all = 0;
    std::uint64_t strays = 0;
    for (const control_page::tally& each : control.tallies) {
      all += each.allocations;
      strays += each.strays;
    }
    found_.rates.record(static_cast<double>(nanoseconds_now() - start_time_) / 1e9, all, strays);
  }

  std::set<std::string> unmet_thread_rules(const control_page& control) const {
    std::set<std::string> unmet;
    for (std::size_t at = 0; at < rules_.threads.size(); ++at) {
      if ((control.thread_patterns_seen >> at & 1U) != 0) continue;
      unmet.insert("--thread '" + rules_.threads[at] +
                   "' matches no thread. Linux keeps the first 15 bytes of a name.");
    }
    if (rules_.realtime && !control.has_seen_realtime) {
      unmet.insert("--realtime met no SCHED_FIFO or SCHED_RR thread. May the program have one?");
    }
    return unmet;
  }

  static void look_at_threads(control_page& control, pid_t process) {
    std::error_code gone;
    for (std::filesystem::directory_iterator each{"/proc/" + std::to_string(process) + "/task",
                                                  gone};
         !gone && each != std::filesystem::directory_iterator{}; each.increment(gone)) {
      judge_thread(control, read_process_file(each->path() / "comm"),
                   sched_getscheduler(std::stoi(each->path().filename())));
    }
  }

  const check_rules& rules_;
  findings& found_;
  function_rules functions_;
  std::uint64_t start_time_ = 0;
  std::uint64_t opening_time_ = 0;
  std::uint64_t next_look_ = 0;
  std::map<stack_key, stack_totals> stacks_;
};

}  // namespace

findings check_program(const launch_options& launch, const check_rules& rules, allow_list& allowed,
                       module_set& modules) {
  findings found;
  found.program = detail::last_component(launch.command.front());
  check_observer observer{rules, found};
  found.run = run_with_library(launch, modules, observer);
  // What the program never did says little if we never saw it.
  if (found.run.blind_spots.empty() || found.rates.all_total != 0) {
    found.run.blind_spots.merge(observer.blind_spots);
  }
  if (found.run.status() != 0 && !found.run.is_partial) {
    found.run.blind_spots.insert(found.program + " " + found.run.failure() +
                                 ", so it may not have done its work.");
  }
  observer.group_strays(modules, allowed);
  found.allow_rules = allowed.rules();
  return found;
}

}  // namespace hardcap::tool
