// The summary of the bitmap for many cores: a lock-free tree that leads a search to the groups of
// leaves that have a free block, so that it need not read every leaf.
//
// Each child of a node has a "flag" bit, which says that it may have a free block. The hard part is
// to clear a flag while another thread frees a block under it: that thread may see the flag still
// set and do nothing, and its block would be hidden. So clearing takes three steps. Swap the flag
// for a second bit, "clearing", under which a search still visits the child. Look at the child
// again, and restore the flag if it has a free block. Then drop the clearing bit.
//
// doc/internals/bitmap.md has the layout and the proofs. test/protocol model-checks this file.
#pragma once

#include <limits>
#include <optional>
#include <utility>

#include <hardcap/base/bits.hpp>
#include <hardcap/base/cells.hpp>
#include <hardcap/block/bitmap/bit_tree.hpp>

namespace hardcap::detail {

// The memory order of every access that the proofs rely on. One thread writes a leaf and then reads
// a node, a pending leaf or the search epoch, while another does the reverse. At least one of them
// must see the other's write, and only sequential consistency guarantees that.
HARDCAP_DETAIL_HIDDEN inline constexpr std::memory_order protocol_order = std::memory_order_seq_cst;

// Bit operations on leaves and nodes, each of which is a word with two halves of `width` bits.
template <class Cells>
struct halves {
  using word = typename Cells::word;
  using cell = typename Cells::template cell<word>;
  static constexpr unsigned width = std::numeric_limits<word>::digits / 2;

  static constexpr word first_bits(std::size_t count) noexcept {
    return low_bits_mask<word>(count < width ? count : width);
  }
  static constexpr word bit_of(std::size_t index) noexcept {
    return static_cast<word>(word{1} << (index % width));
  }
  static constexpr word low(word value) noexcept { return value & first_bits(width); }
  static constexpr word high(word value) noexcept { return static_cast<word>(value >> width); }

  // The index of the set bit that is nearest to `home`, where bit i stands for `first + i`. At
  // least one bit must be set.
  static constexpr unsigned nearest(word bits, std::size_t first, std::size_t home) noexcept {
    if (home <= first) return lowest_bit_index(bits);
    const word below = bits & first_bits(home - first);
    if (below == bits) return floor_log2(bits);
    const unsigned above = lowest_bit_index(static_cast<word>(bits ^ below));
    return below != 0 && floor_log2(below) + above > 2 * (home - first) ? floor_log2(below) : above;
  }
};

// A view of the summary's nodes. A node's low half has its children's flags, and its high half
// their clearing bits. A search skips a child only if both are zero, as all are at first. The items
// of the bit_tree are the groups, and a group's "path" is its own flag and those of all nodes above
// it.
template <class Cells>
class summary : private halves<Cells>, public bit_tree<halves<Cells>::width> {
  using tree = bit_tree<halves<Cells>::width>;
  using tree::parent_of;
  using base = halves<Cells>;
  using base::bit_of;
  using base::width;
  using typename base::cell;
  using typename base::word;

 public:
  using tree::nodes_for;

  summary(cell* nodes, std::size_t groups) noexcept
      : nodes_{nodes},
        first_item_{tree::first_item_for(groups)},
        top_shift_{static_cast<int>(floor_log2(first_item_))} {}

  bool is_flagged(std::size_t group) const noexcept { return has_flag(first_item_ + group); }

  bool is_path_flagged(std::size_t group) const noexcept {
    std::size_t place = first_item_ + group;
    do {
      if (!has_flag(place)) return false;
      place = parent_of(place);
    } while (place != 0);
    return true;
  }

  // Sets every flag on the group's path. It cannot stop at one that is set already, since the call
  // that set it may have stalled before it reached the next level.
  void flag_path(std::size_t group) noexcept {
    for (std::size_t place = first_item_ + group; place != 0; place = parent_of(place)) {
      if (!has_flag(place)) nodes_[parent_of(place)].fetch_or(bit_of(place - 1), protocol_order);
    }
  }

  // Clears the group's flag if `is_empty()`, which means that it has no free block. It then clears
  // the flag of each node above that is left with all its bits zero.
  template <class IsEmpty>
  void unflag_path(std::size_t group, IsEmpty is_empty) noexcept {
    cell* const nodes = nodes_;
    std::size_t place = first_item_ + group;
    if (!unflag(nodes, place, is_empty)) return;
    const auto is_childless = [&] { return nodes[place].load(protocol_order) == 0; };
    do place = parent_of(place);
    while (place != 0 && unflag(nodes, place, is_childless));
  }

  // Descends once from the root, to a flagged group near the group `home`. It never backtracks, so
  // while other calls change the tree it may find none although there is one.
  std::optional<std::size_t> nearest_flagged(std::size_t home) const noexcept {
    const cell* level = nodes_;
    std::size_t level_size = 1;
    std::size_t index = 0;
    for (int shift = top_shift_; shift >= 0; shift -= level_bits) {
      const word flags = base::low(level[index].load(protocol_order));
      if (flags == 0) return std::nullopt;
      index = index * width + base::nearest(flags, index * width, home >> shift);
      level += std::exchange(level_size, level_size * width);
    }
    return index;
  }

  // Calls `visit` for each group below `node` that a search must not skip, until it returns true.
  // A tree has at most six levels, which bounds the recursion.
  template <class Visit>
  bool search(Visit visit, std::size_t node = 0) const noexcept {
    for (word unvisited = worth_visiting(node); unvisited != 0;
         unvisited &= static_cast<word>(unvisited - 1U)) {
      const std::size_t place = node * width + 1 + lowest_bit_index(unvisited);
      if (place < first_item_ ? search(visit, place) : visit(place - first_item_)) return true;
    }
    return false;
  }

  // Whether every set bit stands for a node or a group that exists. An undamaged tree passes at any
  // time, even while calls are in flight.
  bool is_in_bounds(std::size_t groups) const noexcept {
    for (std::size_t node = 0; node < nodes_for(groups); ++node) {
      const word children = worth_visiting(node);
      const std::size_t last = children != 0 ? node * width + 1 + floor_log2(children) : 0;
      if (last >= (last < first_item_ ? nodes_for(groups) : first_item_ + groups)) return false;
    }
    return true;
  }

 private:
  static constexpr int level_bits = floor_log2(width);

  bool has_flag(std::size_t place) const noexcept {
    return (nodes_[parent_of(place)].load(protocol_order) >> (place - 1) % width & 1U) != 0;
  }

  // A bit for each child of `node` that is flagged or being cleared.
  word worth_visiting(std::size_t node) const noexcept {
    const word seen = nodes_[node].load(protocol_order);
    return base::low(seen) | base::high(seen);
  }

  // Clears the flag of `place` if `is_exhausted()`, in the three steps described at the top of this
  // file. Returns true if it leaves the flag clear, whichever call cleared it.
  template <class IsExhausted>
  static bool unflag(cell* nodes, std::size_t place, IsExhausted is_exhausted) noexcept {
    cell& parent = nodes[parent_of(place)];
    const word flag = bit_of(place - 1);
    const auto clearing = static_cast<word>(flag << width);
    for (;;) {
      word seen = parent.load(protocol_order);
      // Another call is clearing this flag. That call repeats this loop afterwards, and so does
      // whatever is left to do.
      if ((seen & clearing) != 0) return false;
      if ((seen & flag) == 0) return true;
      if (!is_exhausted()) return false;
      if (!parent.compare_exchange_strong(seen, seen ^ flag ^ clearing, protocol_order)) continue;
      if (!is_exhausted()) parent.fetch_or(flag, protocol_order);
      parent.fetch_and(static_cast<word>(~clearing), protocol_order);
    }
  }

  cell* nodes_;
  std::size_t first_item_;
  // Shifting a group's number right by this gives the child of the root that it lies under.
  int top_shift_;
};

}  // namespace hardcap::detail
