#include "flame_graph.hpp"

#include <algorithm>
#include <sstream>

#include "page.hpp"
#include "tool/common/wording.hpp"

namespace hardcap::tool {
namespace {

constexpr double full_width = 920;
constexpr std::size_t row_height = 18;

}  // namespace

void flame_graph::add(const named_stack& stack, std::uint64_t weight) {
  std::size_t position = 0;
  nodes_[0].weight += weight;
  for (auto each = stack.rbegin(); each != stack.rend(); ++each) {
    const frame& named = **each;
    std::string& name = names_[&named];
    if (name.empty()) {
      name = named.function.empty() ? named.place() : detail::plain_name(named.function).c_str();
    }
    position = nodes_[position].callees.try_emplace(name, nodes_.size()).first->second;
    if (position == nodes_.size()) nodes_.push_back({0, &named, {}});
    nodes_[position].weight += weight;
  }
}

double flame_graph::width_of(const node& shown) const {
  return full_width * static_cast<double>(shown.weight) / static_cast<double>(nodes_[0].weight);
}

void flame_graph::lay_out(const node& parent, double x, std::size_t depth,
                          std::vector<box>& boxes) const {
  for (const auto& [name, position] : parent.callees) {
    const node& callee = nodes_[position];
    if (width_of(callee) >= 1) {
      boxes.push_back({name, &callee, x, depth});
      lay_out(callee, x, depth + 1, boxes);
    }
    x += width_of(callee);
  }
}

std::string flame_graph::html(const std::string& noun) const {
  std::vector<box> boxes;
  lay_out(nodes_[0], 0, 1, boxes);
  std::size_t rows = 0;
  for (const box& each : boxes) rows = std::max(rows, each.depth);
  std::ostringstream svg;
  svg << R"(<div class="flames"><svg role="img" aria-label="flame graph" viewBox="0 0 )"
      << full_width << ' ' << rows * row_height << "\">\n";
  // Each box is a picture of its own, which cuts its text off.
  for (const box& each : boxes) {
    const frame& named = *each.shown->first_seen;
    const double width = width_of(*each.shown);
    svg << (named.owner() == detail::frame_owner::user ? "<g class=\"users\">" : "<g>") << "<title>"
        << escaped(named.description() + ": " + counted(each.shown->weight, noun))
        << "</title><svg x=\"" << each.x << "\" y=\"" << (rows - each.depth) * row_height
        << "\" width=\"" << width << "\" height=\"" << row_height << "\"><rect width=\"" << width
        << "\" height=\"" << row_height << "\"/>";
    if (width > 24) svg << R"(<text x="4" y="13">)" << escaped(std::string{each.name}) << "</text>";
    svg << "</svg></g>\n";
  }
  svg << "</svg></div>\n";
  return svg.str();
}

}  // namespace hardcap::tool
