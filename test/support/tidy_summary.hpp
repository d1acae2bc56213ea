#pragma once

#include <hardcap/block/bitmap/summary.hpp>

// What holds of the bitmap for many cores while no call is in flight: no bit is being closed, a
// node is open exactly if a child is, and a group only if it has a free block.
template <class Memory>
bool is_summary_tidy(const Memory& words, std::size_t blocks) {
  using halves = hardcap::detail::halves<typename Memory::cells>;
  using tree = hardcap::detail::bit_tree<halves::width>;
  const std::memory_order order = hardcap::detail::protocol_order;
  const std::size_t nodes = tree::nodes_for(Memory::groups_for(blocks));
  const std::size_t first_tip = tree::first_tip_for(Memory::groups_for(blocks));
  const auto has_free = [&](std::size_t group) {
    for (std::size_t leaf = group * Memory::group_leaves; leaf / Memory::group_leaves == group;
         ++leaf) {
      if (halves::low(words.leaves()[leaf].load(order)) != 0) return true;
    }
    return false;
  };
  for (std::size_t place = 1; place <= nodes * halves::width; ++place) {
    const auto parent = words.nodes[tree::parent_of(place)].load(order);
    const bool is_open = (parent & halves::bit_of(place - 1)) != 0;
    const bool has_open_child = place < nodes && words.nodes[place].load(order) != 0;
    if (halves::high(parent) != 0) return false;
    if (place < first_tip ? is_open != has_open_child : is_open && !has_free(place - first_tip))
      return false;
  }
  return true;
}
