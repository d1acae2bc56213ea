// Runs a program under the recorder, and merges what each of its processes recorded into one
// profile.
#include "record.hpp"
#include "replay.hpp"
#include "tool/common/error.hpp"
#include "tool/common/wording.hpp"
#include "tool/launcher/launcher.hpp"
#include "tool/launcher/stack_sums.hpp"

namespace hardcap::tool {
namespace {

// Converts a process's record into a profile.
profile profile_of(record& process, const std::string& program) {
  const live_state& live = process.live;
  // The recorder puts off updating the peaks until a free, so the last allocations are not in them
  // yet.
  raise_peaks(process.peaks, live, 0, live.used_buckets);
  note_shares_if_at_peak(process);
  profile result;
  result.programs = {std::string{detail::last_component(program)}};
  result.peak_bytes = process.peak_bytes;
  result.peak_buddy_bytes = process.peak_buddy_bytes;
  result.microseconds_per_sample = process.microseconds_per_sample;
  result.samples.assign(process.samples.data(), process.samples.data() + process.sample_count);
  // Leave out any bucket that never held a block. There is one if the process ended between
  // inserting a bucket and counting its first block.
  std::vector<std::size_t> kept;
  for (std::size_t at = 0; at < live.used_buckets; ++at) {
    if (process.peaks[at][at] > 0) kept.push_back(at);
  }
  for (auto first = kept.begin(); first != kept.end(); ++first) {
    result.buckets.push_back(live.buckets[*first]);
    std::vector<std::uint64_t>& row = result.peaks.emplace_back();
    for (auto last = first; last != kept.end(); ++last) {
      row.push_back(static_cast<std::uint64_t>(process.peaks[*first][*last]));
    }
  }
  return result;
}

class size_observer : public run_observer {
 public:
  size_observer(bool counts_malloc, bool wants_sites)
      : counts_malloc_{counts_malloc}, wants_sites_{wants_sites} {}

  void configure(control_page& control) override {
    control.job = counts_malloc_ ? control_page::task::size_malloc : control_page::task::size_new;
    control.wants_stacks = wants_sites_;
  }

  bool follow(const shared_memory& results) override {
    return results.size() == sizeof(process_results) &&
           replayed.catch_up(results.as<process_results>()->log);
  }

  // A recorder's memory is either its process_results, or further room for sampled stacks.
  void collect(const shared_memory& results, const std::string& program) override {
    if (results.size() != sizeof(process_results))
      return stacks_.add(results.as<char>(), results.size(), 0);
    process_results& process = *results.as<process_results>();
    replayed.finish(process.log);
    // Work on a copy, since a process that is still running could change the counts after they have
    // been checked.
    *copy_ = process.sizes;
    if (copy_->flags != 0 || copy_->live.used_buckets > bucket_count ||
        copy_->sample_count > copy_->samples.size()) {
      incomplete_records.insert(
          "the record of " + program +
          " is incomplete: the process was killed, ran out of memory or overwrote it.");
      return;
    }
    profile part = profile_of(*copy_, program);
    part.counts_malloc = counts_malloc_;
    needs = merge(needs, part);
    stacks_.add(process.stacks.data(), process.stacks.size(), 0);
  }

  void finish(const control_page& control) override {
    if (control.calls_without_stack == 0) return;
    needs.sites["(stacks that the recorder had no room for)"].add(
        {control.calls_without_stack, control.bytes_without_stack, {}});
  }

  // Symbolizes the sampled stacks, and counts each for its call site: its innermost frame in the
  // user's code.
  void name_sites(module_set& modules) {
    for (const auto& [key, sum] : stacks_.by_stack) {
      const named_stack stack = modules.symbolize(key.second);
      site_totals more{sum.count, sum.bytes, {}, sum.count, users_frame(stack)};
      site_totals& site = needs.sites[stack[more.users_frame]->description()];
      // There may be a million stacks, so format one only if it is its site's busiest so far.
      for (std::size_t at = 0; sum.count > site.stack_allocations && at < stack.size(); ++at)
        more.stack.push_back(stack[at]->description());
      site.add(more);
    }
  }

  profile needs;
  replays replayed;
  std::set<std::string> incomplete_records;

 private:
  bool counts_malloc_;
  bool wants_sites_;
  std::unique_ptr<record> copy_ = std::make_unique<record>();
  stack_sums stacks_;
};

}  // namespace

int measure(const launch_options& launch, bool counts_malloc, bool wants_sites, profile& needs) {
  const std::string& name = launch.command.front();
  module_set modules;
  size_observer observer{counts_malloc, wants_sites};
  run_outcome outcome = run_with_recorder(launch, modules, observer);
  if (outcome.crash_signal != 0) {
    throw error{name + " " + outcome.crash() + ", so there is no budget.",
                128 + outcome.crash_signal};
  }
  if (outcome.signal != 0 && !outcome.is_partial) {
    throw error{name + " " + outcome.failure() + ". Its run is incomplete, so there is no budget.",
                outcome.status()};
  }
  outcome.blind_spots.merge(observer.incomplete_records);
  for (const std::string& each : outcome.blind_spots) say(each);
  if (!outcome.blind_spots.empty()) throw error{"allocations went unseen, so there is no budget."};
  if (observer.needs.buckets.empty()) {
    const std::string cause = outcome.is_partial
                                  ? "It was interrupted, and " + outcome.failure() + "."
                              : counts_malloc ? "Did it do its work?"
                                              : "For a C program, add --malloc.";
    throw error{
        name + " made no allocation that the recorder could see, so there is no budget. " + cause,
        outcome.signal != 0 ? outcome.status() : status_tool_failed};
  }
  if (outcome.status() != 0 || outcome.is_partial) {
    say("warning: " + name + " " + (outcome.is_partial ? "was interrupted" : outcome.failure()) +
        ". The figures are partial: they cover only what it did until then.");
  }
  observer.replayed.add_results_to(observer.needs);
  if (!observer.needs.is_replayed) {
    say("warning: hardcap could not replay the whole run on a general heap. It was stopped for "
        "long, or ran out of memory. Is `ulimit -v` set?");
  }
  observer.name_sites(modules);
  observer.needs.is_partial = outcome.is_partial;
  needs = merge(needs, observer.needs);
  return outcome.status();
}

}  // namespace hardcap::tool
