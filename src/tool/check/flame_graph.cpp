// Draws a flame graph of the strays, as SVG.
//
// The stacks are merged into a call tree. Each node is a box on top of its caller's, as wide as its
// share of the strays. A box that would be thinner than a pixel is left out.
#include <algorithm>
#include <sstream>

#include "findings.hpp"
#include "tool/common/wording.hpp"
#include "tool/page/page.hpp"

namespace hardcap::tool {
namespace {

constexpr double full_width = 920;
constexpr std::size_t row_height = 18;

// A function in the call tree.
struct node {
  // The number of strays in this function and in all that it calls.
  std::uint64_t weight = 0;
  // One of its frames, for the tooltip and the colour.
  const frame* first_seen = nullptr;
  std::map<std::string_view, std::unique_ptr<node>> callees;
};

// A node's place in the picture.
struct box {
  std::string_view name;
  const node* shown;
  double x;
  double width;
  std::size_t depth;
};

// Appends the boxes of all that `parent` calls. `total` is the weight of the full width.
void lay_out(const box& parent, std::uint64_t total, std::vector<box>& boxes) {
  double x = parent.x;
  for (const auto& [name, callee] : parent.shown->callees) {
    const double width =
        full_width * static_cast<double>(callee->weight) / static_cast<double>(total);
    const box own{name, callee.get(), x, width, parent.depth + 1};
    x += width;
    if (width < 1) continue;
    boxes.push_back(own);
    lay_out(own, total, boxes);
  }
}

// Adds a stack to the tree. `names` owns the strings that the tree's keys refer to.
void add(const stray_stack& stack, node& root,
         std::unordered_map<const frame*, std::string>& names) {
  node* caller = &root;
  root.weight += stack.count;
  for (auto each = stack.frames.rbegin(); each != stack.frames.rend(); ++each) {
    const frame& named = **each;
    std::string& name = names[&named];
    if (name.empty()) {
      name = named.function.empty() ? named.place() : detail::plain_name(named.function).c_str();
    }
    std::unique_ptr<node>& callee = caller->callees[name];
    if (!callee) callee = std::make_unique<node>(node{0, &named, {}});
    callee->weight += stack.count;
    caller = callee.get();
  }
}

}  // namespace

std::string flame_graph_of(const std::vector<stray_stack>& strays) {
  node root;
  std::unordered_map<const frame*, std::string> names;
  for (const stray_stack& each : strays) {
    if (!each.is_excused) add(each, root, names);
  }
  std::vector<box> boxes;
  lay_out({"", &root, 0, full_width, 0}, root.weight, boxes);
  std::size_t rows = 0;
  for (const box& each : boxes) rows = std::max(rows, each.depth);
  std::ostringstream svg;
  svg << R"(<div class="flames"><svg role="img" aria-label="flame graph" viewBox="0 0 )"
      << full_width << ' ' << rows * row_height << "\">\n";
  // Each box is a nested <svg> element, which clips its label.
  for (const box& each : boxes) {
    const frame& named = *each.shown->first_seen;
    const double width = each.width;
    svg << (named.owner() == detail::frame_owner::user ? "<g class=\"users\">" : "<g>") << "<title>"
        << escaped(named.description() + ": " + counted(each.shown->weight, "stray"))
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
