// Bar charts and time charts, drawn as inline SVG.
#include <algorithm>
#include <cmath>
#include <sstream>

#include <hardcap/base/bits.hpp>

#include "page.hpp"
#include "tool/common/wording.hpp"

namespace hardcap::tool {
namespace {

// Chooses a round distance between grid lines: the smallest of 1, 2, 5, 10, 20, 50 and so on that
// reaches `highest` in at most five steps.
std::uint64_t grid_step(std::uint64_t highest) {
  for (std::uint64_t power = 1;; power *= 10) {
    for (const std::uint64_t factor : {1U, 2U, 5U}) {
      if (power * factor >= detail::divide_up(highest, 5)) return power * factor;
    }
  }
}

// An SVG element with grid lines and axis labels. The caller draws the data into `svg`.
class chart {
 public:
  // The plotting area, in SVG units. y grows downwards, and `baseline` is the y of the value zero.
  static constexpr double left = 110;
  static constexpr double width = 780;
  static constexpr double baseline = 250;
  static constexpr double height = 220;

  chart(std::uint64_t highest, const char* unit, const char* axis, scale steps = scale::linear)
      : steps_{steps} {
    const std::uint64_t step = grid_step(highest);
    std::vector<std::uint64_t> lines{0, steps == scale::linear ? step : 10};
    while (lines.back() < highest && lines.size() < 20)
      lines.push_back(steps == scale::linear ? lines.back() + step : lines.back() * 10);
    top_ = scaled(lines.back());
    svg << R"(<svg viewBox="0 0 920 300" role="img" aria-label=")" << escaped(unit) << " by "
        << escaped(axis) << "\">\n";
    label(left, 14, "start", unit);
    label(left + width / 2, baseline + 42, "middle", axis);
    for (const std::uint64_t line : lines) {
      const double y = baseline - height_of(line);
      svg << "<line x1=\"" << left << "\" x2=\"" << left + width << "\" y1=\"" << y << "\" y2=\""
          << y << "\"/>";
      label(left - 8, y + 4, "end", with_commas(line));
    }
  }

  // How far above the baseline a value lies. Any value but zero gets enough height to be visible.
  double height_of(std::uint64_t value) const {
    return value == 0 ? 0 : std::max(2.0, height * scaled(value) / top_);
  }
  void label_below(double x, const std::string& text) { label(x, baseline + 18, "middle", text); }
  std::string finish() const { return svg.str() + "</svg>\n"; }

  std::ostringstream svg;

 private:
  double scaled(std::uint64_t value) const {
    return steps_ == scale::linear ? static_cast<double>(value)
                                   : std::log10(static_cast<double>(value));
  }

  void label(double x, double y, const char* anchor, const std::string& text) {
    svg << "<text x=\"" << x << "\" y=\"" << y << "\" text-anchor=\"" << anchor << "\">"
        << escaped(text) << "</text>\n";
  }

  scale steps_;
  // The scaled value of the highest grid line.
  double top_;
};

}  // namespace

std::string bar_chart(const std::vector<bar>& bars, const char* unit, const char* axis) {
  std::uint64_t highest = 1;
  for (const bar& each : bars) highest = std::max(highest, each.value);
  chart drawn{highest, unit, axis};
  const double pitch = chart::width / static_cast<double>(std::max<std::size_t>(bars.size(), 1));
  for (std::size_t index = 0; index < bars.size(); ++index) {
    const bar& each = bars[index];
    const double middle = chart::left + pitch * (static_cast<double>(index) + 0.5);
    drawn.svg << R"(<rect shape-rendering="crispEdges" x=")" << middle - pitch * 0.4 << "\" y=\""
              << chart::baseline - drawn.height_of(each.value) << "\" width=\"" << pitch * 0.8
              << "\" height=\"" << drawn.height_of(each.value) << "\"><title>"
              << escaped(each.label) << ": " << with_commas(each.value) << " " << escaped(unit)
              << "</title></rect>\n";
    if (index % detail::divide_up(bars.size(), 10) == 0) drawn.label_below(middle, each.label);
  }
  return drawn.finish();
}

std::string time_chart(const std::vector<std::uint64_t>& values,
                       const std::vector<std::uint64_t>& highlighted, double seconds_each,
                       const char* unit, scale steps) {
  chart drawn{values.empty() ? 1 : *std::max_element(values.begin(), values.end()), unit,
              "time from the start", steps};
  const auto count = static_cast<double>(std::max<std::size_t>(values.size(), 1));
  for (const std::vector<std::uint64_t>* series : {&values, &highlighted}) {
    drawn.svg << (series == &values ? "<path" : "<path class=\"highlighted\"") << " d=\"M"
              << chart::left << ' ' << chart::baseline;
    for (const std::uint64_t value : *series) {
      drawn.svg << 'V' << chart::baseline - drawn.height_of(value) << 'h' << chart::width / count;
    }
    drawn.svg << 'V' << chart::baseline << "z\"/>\n";
  }
  const double microseconds = std::clamp(count * seconds_each * 1e6, 1.0, 1e15);
  const auto step = static_cast<double>(grid_step(static_cast<std::uint64_t>(microseconds * 0.7)));
  for (int tick = 0; tick * step <= microseconds; ++tick) {
    drawn.label_below(chart::left + chart::width * tick * step / microseconds,
                      duration_text(tick * step / 1e6));
  }
  return drawn.finish();
}

}  // namespace hardcap::tool
