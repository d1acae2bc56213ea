// The HTML report: one file, with no script and nothing to fetch.
#include <sstream>
#include <tuple>

#include "reports.hpp"

namespace hardcap::size {
namespace {

constexpr const char* style = R"(
:root { color-scheme: light dark; --mark: #2f74c0; --rule: #8884; }
body { font: 16px/1.5 system-ui, sans-serif; max-width: 58rem; margin: 2rem auto; padding: 0 1rem; }
h1, td { overflow-wrap: anywhere; }
h2 { margin-top: 2rem; }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums; }
th, td { padding: .25rem .6rem; border-bottom: 1px solid var(--rule); text-align: right; }
.sites td:not(:last-child) { white-space: nowrap; vertical-align: top; }
.sites :is(th, td):last-child { text-align: left; width: 100%; }
.sites td:last-child { font: 13px/1.8 ui-monospace, monospace; }
svg { width: 100%; font-size: 13px; }
svg text { fill: currentColor; }
svg line { stroke: var(--rule); }
svg rect { fill: var(--mark); }
)";

std::string escaped(const std::string& text) {
  std::string result;
  for (const char character : printable(text)) {
    const bool is_markup = std::string_view{"&<>\"'"}.find(character) != std::string_view::npos;
    result += is_markup ? "&#" + std::to_string(int{character}) + ";" : std::string{character};
  }
  return result;
}

std::string table(const std::vector<std::vector<std::string>>& rows, const char* kind) {
  std::ostringstream html;
  html << "<table class=\"" << kind << "\">\n";
  for (const std::vector<std::string>& row : rows) {
    const char* cell_tag = &row == rows.data() ? "th" : "td";
    html << "<tr>";
    for (const std::string& cell : row) {
      html << "<" << cell_tag << ">" << escaped(cell) << "</" << cell_tag << ">";
    }
    html << "</tr>\n";
  }
  html << "</table>\n";
  return html.str();
}

struct bar {
  std::string label;
  std::uint64_t value;
};

// The lowest of 1, 2 and 5 times a power of ten whose fivefold reaches `highest`.
std::uint64_t grid_step(std::uint64_t highest) {
  for (std::uint64_t power = 1;; power *= 10) {
    for (const std::uint64_t factor : {1U, 2U, 5U}) {
      if (power * factor >= detail::divide_up(highest, 5)) return power * factor;
    }
  }
}

std::string bar_chart(const std::vector<bar>& bars, const char* unit, const char* axis,
                      double fill) {
  constexpr double left = 96;
  constexpr double width = 790;
  constexpr double floor = 250;
  constexpr double height = 220;
  std::uint64_t highest = 1;
  for (const bar& each : bars) highest = std::max(highest, each.value);
  const std::uint64_t step = grid_step(highest);
  const std::uint64_t lines = detail::divide_up(highest, step);
  const double scale = height / (static_cast<double>(lines) * static_cast<double>(step));

  std::ostringstream svg;
  const auto label = [&svg](double x, double y, const char* anchor, const std::string& text) {
    svg << "<text x=\"" << x << "\" y=\"" << y << "\" text-anchor=\"" << anchor << "\">" << text
        << "</text>\n";
  };
  svg << R"(<svg viewBox="0 0 920 300" role="img" aria-label=")" << unit << " by " << axis
      << "\">\n";
  label(left - 8, 14, "end", unit);
  label(left + width / 2, floor + 42, "middle", axis);
  for (std::uint64_t line = 0; line <= lines; ++line) {
    const double y = floor - static_cast<double>(line * step) * scale;
    svg << "<line x1=\"" << left << "\" x2=\"" << left + width << "\" y1=\"" << y << "\" y2=\"" << y
        << "\"/>";
    label(left - 8, y + 4, "end", with_commas(line * step));
  }
  const double pitch = width / static_cast<double>(std::max<std::size_t>(bars.size(), 1));
  for (std::size_t index = 0; index < bars.size(); ++index) {
    const bar& each = bars[index];
    const double middle = left + pitch * (static_cast<double>(index) + 0.5);
    const double rise =
        each.value == 0 ? 0 : std::max(1.0, static_cast<double>(each.value) * scale);
    svg << R"(<rect shape-rendering="crispEdges" x=")" << middle - pitch * fill / 2 << "\" y=\""
        << floor - rise << "\" width=\"" << pitch * fill << "\" height=\"" << rise << "\"><title>"
        << each.label << ": " << with_commas(each.value) << " " << unit << "</title></rect>\n";
    if (index % detail::divide_up(bars.size(), 12) == 0) {
      label(middle, floor + 18, "middle", each.label);
    }
  }
  svg << "</svg>\n";
  return svg.str();
}

std::string timeline(const profile& needs) {
  const bool is_long = needs.microseconds_per_sample > 20'000;
  std::vector<bar> bars;
  for (const std::uint64_t bytes : needs.samples) {
    std::ostringstream time;
    time.precision(3);
    time << static_cast<double>(bars.size() * needs.microseconds_per_sample) /
                (is_long ? 1e6 : 1e3);
    bars.push_back({time.str(), bytes});
  }
  return bar_chart(bars, "live bytes", is_long ? "seconds" : "milliseconds", 1.05);
}

std::string histogram(const profile& needs) {
  std::vector<bar> bars;
  bars.reserve(needs.buckets.size());
  for (const bucket& each : needs.buckets) {
    bars.push_back({with_commas(each.largest), each.allocations});
  }
  return bar_chart(bars, "allocations", "block size in bytes (only the sizes that occur)", 0.8);
}

std::string busiest_sites(const profile& needs) {
  std::vector<std::pair<std::string, site_totals>> sites{needs.sites.begin(), needs.sites.end()};
  std::sort(sites.begin(), sites.end(), [](const auto& left, const auto& right) {
    return std::tie(right.second.allocations, left.first) <
           std::tie(left.second.allocations, right.first);
  });
  sites.resize(std::min<std::size_t>(sites.size(), 20));
  std::vector<std::vector<std::string>> rows{{"allocations", "bytes", "call site"}};
  for (const auto& [name, totals] : sites) {
    rows.push_back({with_commas(totals.allocations), with_commas(totals.bytes), name});
  }
  return table(rows, "sites");
}

}  // namespace

std::string page_text(const report& of) {
  const std::string title = "Memory budget for " + escaped(program_names(of.needs));
  std::ostringstream html;
  html << "<!DOCTYPE html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n"
       << R"(<meta name="viewport" content="width=device-width, initial-scale=1">)"
       << "\n<title>" << title << "</title>\n<style>" << style << "</style>\n<h1>" << title
       << "</h1>\n<p>";
  for (const std::string& line : summary_lines(of)) html << escaped(line) << "\n";
  html << "</p>\n<h2>Size classes</h2>\n"
       << table(class_rows(of), "classes")
       << "<h2>Live memory over time</h2>\n<p>In the process with the highest peak, as slowed by "
          "recording.</p>\n"
       << timeline(of.needs) << "<h2>Allocations by size</h2>\n"
       << histogram(of.needs)
       << "<h2>Call sites that allocate most</h2>\n<p>Beyond a process's first 100,000 "
          "allocations, these figures are estimated from samples.</p>\n"
       << busiest_sites(of.needs) << "</html>\n";
  return html.str();
}

}  // namespace hardcap::size
