// A tree of bits that says which groups of blocks are worth a look. Lock-free.
// doc/internals/bitmap.md has the invariants and their proofs; test/protocol checks this very file.
#pragma once

#include <limits>
#include <optional>
#include <utility>

#include <hardcap/base/bits.hpp>
#include <hardcap/base/cells.hpp>
#include <hardcap/block/bitmap/bit_tree.hpp>

namespace hardcap::detail {

// One side writes a leaf and then reads a node, a cover or the survey; the other does the reverse.
// One of them must see the other, which takes sequential consistency.
HARDCAP_DETAIL_HIDDEN inline constexpr std::memory_order protocol_order = std::memory_order_seq_cst;

// Each word of the bitmap has two halves of `width` bits.
template <class Cells>
struct halves {
  using word = typename Cells::word;
  using cell = typename Cells::template cell<word>;
  static constexpr unsigned width = std::numeric_limits<word>::digits / 2;

  static constexpr word first_bits(std::size_t count) noexcept {
    return first_bits_of<word>(count < width ? count : width);
  }
  static constexpr word bit_of(std::size_t index) noexcept {
    return static_cast<word>(word{1} << (index % width));
  }
  static constexpr word low(word value) noexcept { return value & first_bits(width); }
  static constexpr word high(word value) noexcept { return static_cast<word>(value >> width); }

  // Of the bits that are set, bit 0 of which stands for `first`, the one nearest to `home`.
  static constexpr unsigned nearest(word bits, std::size_t first, std::size_t home) noexcept {
    if (home <= first) return lowest_bit_index(bits);
    const word below = bits & first_bits(home - first);
    if (below == bits) return floor_log2(bits);
    const unsigned above = lowest_bit_index(static_cast<word>(bits ^ below));
    return below != 0 && floor_log2(below) + above > 2 * (home - first) ? floor_log2(below) : above;
  }
};

// A node's low half says which children are open, and its high half which are being closed. A
// search skips a child only if both of its bits are clear. All-zero nodes have every group closed.
// The groups are the tips of the tree.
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
        first_tip_{tree::first_tip_for(groups)},
        top_shift_{static_cast<int>(floor_log2(first_tip_))} {}

  bool is_marked(std::size_t group) const noexcept { return is_open(first_tip_ + group); }

  bool is_path_open(std::size_t group) const noexcept {
    std::size_t place = first_tip_ + group;
    do {
      if (!is_open(place)) return false;
      place = parent_of(place);
    } while (place != 0);
    return true;
  }

  // Every level is checked: another call may have opened a lower one and then stalled.
  void open_path(std::size_t group) noexcept {
    for (std::size_t place = first_tip_ + group; place != 0; place = parent_of(place)) {
      if (!is_open(place)) nodes_[parent_of(place)].fetch_or(bit_of(place - 1), protocol_order);
    }
  }

  // Closes the group if `is_empty()`, and then each node above it that has no child left.
  template <class IsEmpty>
  void close_path(std::size_t group, IsEmpty is_empty) noexcept {
    cell* const nodes = nodes_;
    std::size_t place = first_tip_ + group;
    if (!close(nodes, place, is_empty)) return;
    const auto is_childless = [&] { return nodes[place].load(protocol_order) == 0; };
    do place = parent_of(place);
    while (place != 0 && close(nodes, place, is_childless));
  }

  // One way down, to the open group that is nearest to `home`. While other calls change the tree,
  // it may find none although there is one.
  std::optional<std::size_t> nearest_open(std::size_t home) const noexcept {
    const cell* level = nodes_;
    std::size_t level_size = 1;
    std::size_t index = 0;
    for (int shift = top_shift_; shift >= 0; shift -= level_bits) {
      const word open = base::low(level[index].load(protocol_order));
      if (open == 0) return std::nullopt;
      index = index * width + base::nearest(open, index * width, home >> shift);
      level += std::exchange(level_size, level_size * width);
    }
    return index;
  }

  // Offers `visit` each group below `node` that is not skipped, until it says true. A tree has at
  // most six levels, which bounds the recursion.
  template <class Visit>
  bool search(Visit visit, std::size_t node = 0) const noexcept {
    for (word ahead = worth_visiting(node); ahead != 0; ahead &= static_cast<word>(ahead - 1U)) {
      const std::size_t place = node * width + 1 + lowest_bit_index(ahead);
      if (place < first_tip_ ? search(visit, place) : visit(place - first_tip_)) return true;
    }
    return false;
  }

  // Whether a search would stay within the tree. Holds at any time.
  bool is_in_bounds(std::size_t groups) const noexcept {
    for (std::size_t node = 0; node < nodes_for(groups); ++node) {
      const word children = worth_visiting(node);
      const std::size_t last = children != 0 ? node * width + 1 + floor_log2(children) : 0;
      if (last >= (last < first_tip_ ? nodes_for(groups) : first_tip_ + groups)) return false;
    }
    return true;
  }

 private:
  static constexpr int level_bits = floor_log2(width);

  bool is_open(std::size_t place) const noexcept {
    return (nodes_[parent_of(place)].load(protocol_order) >> (place - 1) % width & 1U) != 0;
  }

  word worth_visiting(std::size_t node) const noexcept {
    const word seen = nodes_[node].load(protocol_order);
    return base::low(seen) | base::high(seen);
  }

  // The mark takes effect only if the child is still exhausted after the intention is visible, and
  // nobody has opened it since. True if it is closed.
  template <class IsExhausted>
  static bool close(cell* nodes, std::size_t place, IsExhausted is_exhausted) noexcept {
    cell& parent = nodes[parent_of(place)];
    const word open = bit_of(place - 1);
    const auto closing = static_cast<word>(open << width);
    for (;;) {
      word seen = parent.load(protocol_order);
      // The thread that is closing it comes round this loop again when it lets go.
      if ((seen & closing) != 0) return false;
      if ((seen & open) == 0) return true;
      if (!is_exhausted()) return false;
      if (!parent.compare_exchange_strong(seen, seen ^ open ^ closing, protocol_order)) continue;
      if (!is_exhausted()) parent.fetch_or(open, protocol_order);
      parent.fetch_and(static_cast<word>(~closing), protocol_order);
    }
  }

  cell* nodes_;
  std::size_t first_tip_;
  // Turns a group into the child of the root that it lies under.
  int top_shift_;
};

}  // namespace hardcap::detail
