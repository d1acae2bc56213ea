// Stacks merged into a tree, with each function as wide as its share.
#pragma once

#include <map>
#include <unordered_map>

#include "tool/symbols/frame.hpp"

namespace hardcap::tool {

class flame_graph {
 public:
  void add(const named_stack& stack, std::uint64_t weight);
  // The outermost functions are at the bottom. What is thinner than a pixel is left out.
  std::string html(const std::string& noun) const;

 private:
  struct node {
    std::uint64_t weight = 0;
    const frame* first_seen = nullptr;
    // Positions in `nodes_`, by name.
    std::map<std::string_view, std::size_t> callees;
  };
  struct box {
    std::string_view name;
    const node* shown;
    double x;
    std::size_t depth;
  };

  double width_of(const node& shown) const;
  void lay_out(const node& parent, double x, std::size_t depth, std::vector<box>& boxes) const;

  std::vector<node> nodes_{1};
  std::unordered_map<const frame*, std::string> names_;
};

}  // namespace hardcap::tool
