// Formats the results of `hardcap size` for the terminal, the generated header and the HTML page.
#include "reports.hpp"

#include <iomanip>
#include <sstream>

#include "tool/common/wording.hpp"
#include "tool/page/page.hpp"

namespace hardcap::tool {
namespace {

// Returns the sentence about the general heap's cap.
std::string general_line(const sizing_result& result) {
  const std::string line =
      "A general heap needs about " + with_commas(result.cached_cap) + " bytes";
  if (!result.needs.is_replayed) {
    return line +
           ". That is only an estimate from the peaks, which may be far too low: a profile of "
           "version 1, or a run that was not replayed, has no measurement.";
  }
  return line + ", or " + with_commas(result.thread_safe_cap) + " with --policy thread_safe, so " +
         (result.thread_safe_cap < result.cached_cap ? "thread_safe"
                                                     : "the default, thread_cached,") +
         " needs less." +
         (result.needs.has_threads
              ? " Another schedule of the threads may need more: merge several "
                "runs with --save and --load."
              : "") +
         (result.needs.counts_malloc
              ? ""
              : " That is for `new` alone: for `hardcap run`, measure with --malloc.");
}

// Recommends whichever needs less memory, the size classes or a general heap.
std::string advice(const sizing_result& result) {
  if (result.classes.empty()) return "Take the general heap, with --general.";
  if (arena_bytes(result.classes) <= std::min(result.cached_cap, result.thread_safe_cap)) {
    return "Take the size classes: they need less, are lock-free and cannot fragment. If other "
           "inputs bring other sizes, take the general heap, with --general.";
  }
  return std::string{"Take the general heap, with "} +
         (arena_bytes(result.classes) <= result.cached_cap ? "--policy thread_safe" : "--general") +
         ": it needs less, and any size can use it all. Take the size classes if calls must be "
         "lock-free, or fragmentation must be ruled out.";
}

std::string program_names(const profile& needs) {
  std::string names;
  for (const std::string& name : needs.programs) names += (names.empty() ? "" : ", ") + name;
  return names;
}

// Returns the table: the headings, one row for each class, and the total.
std::vector<std::vector<std::string>> class_rows(const sizing_result& result) {
  if (result.classes.empty()) return {};
  std::vector<std::vector<std::string>> rows{{"size S", "peak", "count N", "bytes", "waste"}};
  const budget_use use = check_budget(result.classes, result.needs);
  auto next = result.needs.buckets.begin();
  for (std::size_t index = 0; index < result.classes.size(); ++index) {
    const size_class& each = result.classes[index];
    // Waste is the part of a class that holds no requested byte when the program is at its peak.
    std::uint64_t filled = 0;
    for (; next != result.needs.buckets.end() && next->largest <= each.size; ++next) {
      filled += next->bytes_at_peak;
    }
    const std::uint64_t bytes = each.count * each.size;
    rows.push_back({with_commas(each.size), with_commas(use.peaks[index]), with_commas(each.count),
                    with_commas(bytes), with_commas(bytes - std::min(bytes, filled))});
  }
  const std::uint64_t total = arena_bytes(result.classes);
  rows.push_back({"total", "", "", with_commas(total),
                  with_commas(total - std::min(total, result.needs.peak_bytes))});
  return rows;
}

// Returns the sentences beneath the table. header_text() picks from the first three by index.
std::vector<std::string> summary_lines(const sizing_result& result) {
  const profile& needs = result.needs;
  std::ostringstream ratio;
  ratio << std::fixed << std::setprecision(2)
        << static_cast<double>(arena_bytes(result.classes)) /
               static_cast<double>(std::max<std::uint64_t>(needs.peak_bytes, 1));
  return {(needs.is_partial ? "Partial: a run was interrupted. " : "") +
              with_commas(needs.allocations()) + " allocations by " +
              (needs.counts_malloc ? "new and malloc" : "new") + "; at the peak, " +
              with_commas(needs.peak_bytes) + " bytes were live.",
          result.classes.empty()
              ? "No size class has the alignment of " + std::to_string(largest_alignment(needs)) +
                    " that it needs."
              : "The arena is " + ratio.str() + "x that, with " + result.basis + ".",
          general_line(result),
          "A buddy heap would need about " + with_commas(needs.peak_buddy_bytes) +
              " bytes, and cannot fail at " + with_commas(safe_buddy_capacity(needs)) + ".",
          advice(result)};
}

std::string histogram(const profile& needs) {
  std::vector<bar> bars;
  bars.reserve(needs.buckets.size());
  for (const bucket& each : needs.buckets) {
    bars.push_back({with_commas(each.largest), each.allocations});
  }
  return bar_chart(bars, "allocations", "block size in bytes (only the sizes that occur)");
}

std::string site_list(const profile& needs) {
  std::string html;
  for (const auto& [name, totals] : busiest_sites(needs, 20)) {
    html += collapsible_stacks(
        name, counted(totals.allocations, "allocation") + ", " + counted(totals.bytes, "byte"),
        {{"", totals.stack, totals.users_frame}}, html.empty());
  }
  return html;
}

}  // namespace

std::string table_text(const sizing_result& result) {
  std::ostringstream text;
  text << command_name << ": " << printable(program_names(result.needs)) << "\n";
  for (const std::vector<std::string>& row : class_rows(result)) {
    for (const std::string& cell : row) text << ' ' << std::setw(13) << cell;
    text << "\n";
  }
  for (const std::string& line : summary_lines(result)) text << line << "\n";
  return text.str();
}

std::string header_text(const sizing_result& result) {
  std::ostringstream text;
  // The names go into a `//` comment, so they are made one line of ASCII without trigraphs. The
  // full stop after them keeps a final backslash from joining the next line to the comment.
  std::string names = printable(program_names(result.needs));
  const auto is_unsafe = [](unsigned char each) { return each == '?' || each > '~'; };
  std::replace_if(names.begin(), names.end(), is_unsafe, '_');
  const std::vector<std::string> summary = summary_lines(result);
  text << "// Written by hardcap-size for " << names << ".\n"
       << "// " << summary[0] << "\n// " << summary[result.policy ? 2 : 1] << "\n"
       << "// Use it as "
       << (result.needs.counts_malloc ? "HARDCAP_GLOBAL_MALLOC" : "HARDCAP_GLOBAL_NEW")
       << "(heap, hardcap_heap);\n#pragma once\n\n#include <hardcap/"
       << (result.needs.counts_malloc ? "global_malloc" : "global_new") << ".hpp>\n\n";
  if (result.policy) {
    text << "using hardcap_heap = hardcap::static_general_resource<"
         << (result.policy == heap_policy::thread_safe
                 ? std::to_string(result.thread_safe_cap) + ", hardcap::thread_safe"
                 : std::to_string(result.cached_cap))
         << ">;\n";
    return text.str();
  }
  text << "using hardcap_heap = hardcap::size_class_resource<";
  for (const size_class& each : result.classes) {
    text << (&each == result.classes.data() ? "" : ",") << "\n    hardcap::blocks<" << each.count
         << ", " << each.size << ">";
  }
  text << ">;\n\n// The same with thread caches, and with the room that they take.\n"
          "using hardcap_cached_heap = hardcap::with_thread_caches<hardcap_heap>;\n";
  return text.str();
}

std::string page_text(const sizing_result& result) {
  const profile& needs = result.needs;
  std::string summary;
  for (const std::string& line : summary_lines(result)) summary += line + " ";
  return whole_page(
      "Memory budget for " + program_names(needs),
      paragraph(summary, needs.is_partial ? "warning" : "") + heading("Size classes") +
          table(class_rows(result)) + heading("Live memory over time") +
          paragraph("In the process with the highest peak, as slowed by recording.") +
          time_chart(needs.samples, {}, static_cast<double>(needs.microseconds_per_sample) / 1e6,
                     "live bytes") +
          heading("Allocations by size") + histogram(needs) +
          heading("Call sites that allocate most") +
          paragraph("Each opens to show its busiest stack. Beyond a process's first 100,000 "
                    "allocations, these figures are estimated from samples.") +
          site_list(needs));
}

}  // namespace hardcap::tool
