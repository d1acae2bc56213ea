#pragma once

#include <hardcap/block/bitmap/summary.hpp>

// What holds of the bitmap for many cores while no call is in flight: no flag is being cleared, a
// node is flagged exactly if a child is, and a group only if it has a free block.
template <class Memory>
bool is_summary_tidy(const Memory& words, std::size_t blocks) {
  using halves = hardcap::detail::halves<typename Memory::cells>;
  using tree = hardcap::detail::bit_tree<halves::width>;
  const std::memory_order order = hardcap::detail::protocol_order;
  const std::size_t nodes = tree::nodes_for(Memory::groups_for(blocks));
  const std::size_t first_item = tree::first_item_for(Memory::groups_for(blocks));
  const auto has_free = [&](std::size_t group) {
    for (std::size_t leaf = group * Memory::group_leaves; leaf / Memory::group_leaves == group;
         ++leaf) {
      if (halves::low(words.leaves()[leaf].load(order)) != 0) return true;
    }
    return false;
  };
  for (std::size_t place = 1; place <= nodes * halves::width; ++place) {
    const auto parent = words.nodes[tree::parent_of(place)].load(order);
    const bool is_flagged = (parent & halves::bit_of(place - 1)) != 0;
    const bool has_flagged_child = place < nodes && words.nodes[place].load(order) != 0;
    if (halves::high(parent) != 0) return false;
    if (place < first_item ? is_flagged != has_flagged_child
                           : is_flagged && !has_free(place - first_item))
      return false;
  }
  return true;
}
