#include "tool/page/page.hpp"

#include "reports.hpp"
#include "tool/common/wording.hpp"

namespace hardcap::tool {
namespace {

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
    html += folded_stack(
        name, counted(totals.allocations, "allocation") + ", " + counted(totals.bytes, "byte"),
        {{"", totals.stack, totals.users_frame}}, html.empty());
  }
  return html;
}

}  // namespace

std::string page_text(const report& of) {
  const profile& needs = of.needs;
  std::string summary;
  for (const std::string& line : summary_lines(of)) summary += line + " ";
  return whole_page(
      "Memory budget for " + program_names(needs),
      paragraph(summary, needs.is_partial ? "warning" : "") + heading("Size classes") +
          table(class_rows(of)) + heading("Live memory over time") +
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
