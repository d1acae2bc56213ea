// Index arithmetic for a tree of bits, in which each node is a word with a bit for each of `Width`
// children. The bitmaps use such a tree to find a free block without a linear scan.
#pragma once

#include <cstddef>

namespace hardcap::detail {

// A "place" is a number in breadth-first order, as in a binary heap: the root is place 0, and the
// children of place p begin at p * Width + 1. The "items" that the tree describes have the last
// places, all on one level. An item has a bit in its parent, but no node of its own.
template <unsigned Width>
struct bit_tree {
  static constexpr std::size_t parent_of(std::size_t place) noexcept { return (place - 1) / Width; }

  // The place of item 0, in a tree for that many items.
  static constexpr std::size_t first_item_for(std::size_t items) noexcept {
    std::size_t first = 1;
    for (std::size_t level_size = Width; level_size < items; level_size *= Width)
      first += level_size;
    return first;
  }

  static constexpr std::size_t nodes_for(std::size_t items) noexcept {
    return parent_of(first_item_for(items) + items - 1) + 1;
  }
};

}  // namespace hardcap::detail
