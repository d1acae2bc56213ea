// The shape of a tree in which each node is a word, with a bit for each of `Width` children.
#pragma once

#include <cstddef>

namespace hardcap::detail {

// The root is place 0, and the children of place p begin at p * Width + 1. The tips come last, all
// on one level, and are no nodes themselves.
template <unsigned Width>
struct bit_tree {
  static constexpr std::size_t parent_of(std::size_t place) noexcept { return (place - 1) / Width; }

  static constexpr std::size_t first_tip_for(std::size_t tips) noexcept {
    std::size_t first = 1;
    for (std::size_t span = Width; span < tips; span *= Width) first += span;
    return first;
  }

  static constexpr std::size_t nodes_for(std::size_t tips) noexcept {
    return parent_of(first_tip_for(tips) + tips - 1) + 1;
  }
};

}  // namespace hardcap::detail
