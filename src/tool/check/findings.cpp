// The verdict of a check, and the phrases that its text and HTML reports share.
#include "findings.hpp"

#include <algorithm>

#include "tool/common/error.hpp"
#include "tool/common/wording.hpp"

namespace hardcap::tool {

const stray_stack& stray_group::first() const {
  return **std::min_element(stacks.begin(), stacks.end(), [](const auto* left, const auto* right) {
    return left->first_seconds < right->first_seconds;
  });
}

std::string stray_group::amount() const {
  return commonest().is_free ? counted(count, "free")
                             : counted(count, "allocation") + ", " + counted(bytes, "byte");
}

std::string stray_group::threads_and_time() const {
  constexpr std::size_t most_named = 3;
  std::string text = threads.size() == 1 ? "thread" : "threads";
  std::size_t named = 0;
  for (const std::string& name : threads) {
    if (named++ < most_named) text += " \"" + name + "\",";
  }
  if (named > most_named) text += " and " + std::to_string(named - most_named) + " more,";
  text += " first at " + duration_text(first().first_seconds);
  return stacks.size() > 1 ? text + ", by " + counted(stacks.size(), "stack") : text;
}

void allocation_rates::record(double seconds, std::uint64_t all_so_far,
                              std::uint64_t strays_so_far) {
  constexpr std::size_t most_intervals = 512;
  for (; seconds >= seconds_each * most_intervals; seconds_each *= 2) {
    for (std::vector<std::uint64_t>* series : {&all, &strays}) {
      std::vector<std::uint64_t> halved((series->size() + 1) / 2);
      for (std::size_t at = 0; at < series->size(); ++at) halved[at / 2] += (*series)[at];
      *series = std::move(halved);
    }
  }
  const auto add = [&](std::vector<std::uint64_t>& series, std::uint64_t& total,
                       std::uint64_t now) {
    series.resize(static_cast<std::size_t>(seconds / seconds_each) + 1);
    series.back() += now > total ? now - total : 0;
    total = std::max(total, now);
  };
  add(all, all_total, all_so_far);
  add(strays, strays_total, strays_so_far);
}

findings::verdict findings::result() const {
  if (!groups.empty() && !has_unrun_pattern) return verdict::strays;
  return run.blind_spots.empty() ? verdict::clean : verdict::could_not_see;
}

int findings::status() const {
  return result() == verdict::clean    ? 0
         : result() == verdict::strays ? status_found_faults
                                       : status_tool_failed;
}

std::string findings::summary() const {
  std::uint64_t calls = 0;
  for (const stray_group& each : groups) calls += each.count;
  std::string text = !groups.empty()
                         ? counted(calls, "stray") + " at " + counted(groups.size(), "place")
                     : run.blind_spots.empty() ? "no strays"
                                               : "no verdict";
  text += " in " + program + ", which made about " + counted(rates.all_total, "allocation") +
          " in " + duration_text(run.seconds);
  if (allowed != 0) text += "; " + with_commas(allowed) + " allowed";
  return text + (run.is_partial ? ". The run was interrupted, so this is partial." : ".");
}

}  // namespace hardcap::tool
