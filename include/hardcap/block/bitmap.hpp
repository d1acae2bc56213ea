// Which of N blocks are free. Lock-free, and always hands out the lowest free block.
// doc/bitmap.md has the invariants and their proofs; test/protocol checks this very file.
#pragma once

#include <array>
#include <limits>

#include <hardcap/core/bits.hpp>
#include <hardcap/core/cells.hpp>
#include <hardcap/core/config.hpp>

namespace hardcap::detail {

struct census {
  std::uint64_t claims;
  std::size_t taken;
};

// Every word has two halves of `width` bits.
//
//            low half                      high half
//   leaf     block is free                 number of claims, modulo 2^width
//   node     child is open (may have one)  child is being closed by some thread
//
// A search skips a child only if both of its bits are clear. One thread needs no high halves, so
// there the low "half" is the whole word, and claims are counted by the caller.
template <std::size_t N, class Cells>
class bitmap {
 public:
  using word = typename Cells::word;
  static constexpr unsigned width = std::numeric_limits<word>::digits / (Cells::concurrent ? 2 : 1);
  static constexpr std::size_t none = size_max;

  // Some blocks of one leaf. Bit b stands for block `leaf * width + b`.
  struct group {
    std::size_t leaf;
    word blocks;
  };

  bitmap() noexcept {
    fill(leaves_.data(), N);
    for (unsigned level = 0; level < levels; ++level) {
      fill(nodes_.data() + first_node(level), children(level));
    }
  }

  // claim() for the case that needs nothing but one compare-exchange. Otherwise `none`.
  std::size_t claim_quickly() noexcept {
    const std::size_t leaf = guess_lowest_leaf();
    if (HARDCAP_DETAIL_UNLIKELY(leaf == none)) return none;
    word seen = leaves_[leaf].load(protocol_order);
    const word rest = static_cast<word>(seen & (seen - 1U));
    word next = 0;
    if (HARDCAP_DETAIL_UNLIKELY(low(rest) == 0 || __builtin_add_overflow(rest, one_claim, &next))) {
      return none;
    }
    const std::size_t block = leaf * width + lowest_bit_index(seen);
    if (HARDCAP_DETAIL_UNLIKELY(block >= high_water())) return none;
    return leaves_[leaf].compare_exchange_strong(seen, next, claim_order) ? block : none;
  }

  // Takes the lowest free block and counts the claim. `none` if there is none.
  std::size_t claim() noexcept {
    const group taken =
        search<levels - 1>(0, one_claim, [](group free) { return lowest_of(free.blocks, 1); });
    return taken.blocks == 0 ? none : taken.leaf * width + lowest_bit_index(taken.blocks);
  }

  // Takes some blocks of the lowest leaf that has any, and counts no claim. `pick` gets the leaf's
  // free blocks and returns those to take, which include the lowest.
  template <class Pick>
  group claim_group(Pick pick) noexcept {
    return search<levels - 1>(0, 0, pick);
  }

  // `was_free` is called, and must not return, if the block was free already.
  template <class Report>
  void release(std::size_t block, Report was_free) noexcept {
    const std::size_t leaf = block / width;
    const word bit = bit_of(block);
    // Testing only this bit lets the compiler use a single bit-test-and-set.
    if ((leaves_[leaf].fetch_or(bit, release_order) & bit) != 0) was_free();
    if (HARDCAP_DETAIL_UNLIKELY(!is_path_open<0>(leaf))) reopen(leaf);
  }

  template <class Report>
  void release_group(group freed, Report was_free) noexcept {
    const word before = leaves_[freed.leaf].fetch_or(freed.blocks, release_order);
    if (HARDCAP_DETAIL_UNLIKELY((before & freed.blocks) != 0)) was_free();
    if (HARDCAP_DETAIL_UNLIKELY(Cells::concurrent || low(before) == 0)) reopen(freed.leaf);
  }

  // Relaxed: whoever holds a block is ordered after its claim, and so sees that claim.
  bool is_free(std::size_t block) const noexcept {
    // In a type of the leaf's width, the processor's bit test takes the remainder for free.
    using bits = std::conditional_t<width == 32, std::uint32_t, word>;
    const auto free = static_cast<bits>(leaves_[block / width].load(std::memory_order_relaxed));
    return (free >> block % width & 1U) != 0;
  }

  // Only a hint, and so relaxed.
  bool is_leaf_open(std::size_t block) const noexcept {
    const std::size_t leaf = block / width;
    return (node_above<0>(leaf).load(std::memory_order_relaxed) & bit_of(leaf)) != 0;
  }

  // One more than the highest block ever claimed. Relaxed: it only rises and publishes nothing.
  std::size_t high_water() const noexcept { return high_water_.load(std::memory_order_relaxed); }

  // Linear in the high-water mark. Relaxed: only promised to be exact at rest.
  census count() const noexcept {
    census result{std::uint64_t{carries_.load(std::memory_order_relaxed)} * one_claim, 0};
    const std::size_t used_leaves = divide_up(high_water(), width);
    for (std::size_t leaf = 0; leaf < used_leaves; ++leaf) {
      const word seen = leaves_[leaf].load(std::memory_order_relaxed);
      result.claims += high(seen);
      result.taken += count_bits(static_cast<word>(first_bits(N - leaf * width) & ~seen));
    }
    return result;
  }

  // At rest, a child is open exactly if it has a free block.
  template <unsigned Level = 0>
  bool is_summary_exact() const noexcept {
    for (std::size_t child = 0; child < children(Level); ++child) {
      const word state = node_above<Level>(child).load(protocol_order) & both_bits_of(child);
      if (state != (is_exhausted<Level>(child) ? 0 : bit_of(child))) return false;
    }
    if constexpr (Level + 1 < levels) return is_summary_exact<Level + 1>();
    return true;
  }

  static constexpr word bit_of(std::size_t index) noexcept {
    return static_cast<word>(word{1} << (index % width));
  }

  static constexpr word first_bits(std::size_t count) noexcept {
    return first_bits_of<word>(count < width ? count : width);
  }
  static constexpr word lowest_of(word bits, std::size_t most) noexcept {
    word rest = most >= width ? 0 : bits;
    for (; most != 0 && rest != 0; --most) rest &= static_cast<word>(rest - 1U);
    return bits ^ rest;
  }

 private:
  using cell = typename Cells::template cell<word>;

  // A release writes a leaf and then reads the node above; a closer writes that node and then reads
  // the leaf. One of them must see the other, which takes sequential consistency.
  static constexpr std::memory_order protocol_order = std::memory_order_seq_cst;
  // These two also acquire and release: a block's last writes happen before its next owner's.
  static constexpr std::memory_order claim_order = protocol_order;
  static constexpr std::memory_order release_order = protocol_order;

  static constexpr word one_claim = static_cast<word>(first_bits_of<word>(width) + 1U);

  // The children of level 0 are the leaves.
  static constexpr std::size_t children(unsigned level) noexcept {
    return divide_up(level == 0 ? N : children(level - 1), width);
  }
  static constexpr std::size_t first_node(unsigned level) noexcept {
    return level == 0 ? 0 : first_node(level - 1) + children(level);
  }
  static constexpr unsigned count_levels(unsigned found) noexcept {
    return children(found) == 1 ? found : count_levels(found + 1);
  }
  static constexpr unsigned levels = count_levels(1);

  static constexpr word low(word value) noexcept { return value & first_bits(width); }
  static constexpr word high(word value) noexcept {
    return Cells::concurrent ? static_cast<word>(value >> width % std::numeric_limits<word>::digits)
                             : 0;
  }
  static constexpr word both_bits_of(std::size_t child) noexcept {
    return static_cast<word>((one_claim + 1U) << (child % width));
  }
  static constexpr word worth_visiting(word node) noexcept { return low(node) | high(node); }

  // Relaxed: whoever shares the new bitmap with another thread orders these stores.
  static void fill(cell* words, std::size_t bits) noexcept {
    for (std::size_t done = 0; done < bits; done += width) {
      words[done / width].store(first_bits(bits - done), std::memory_order_relaxed);
    }
  }

  template <unsigned Level>
  const cell& node(std::size_t index) const noexcept {
    constexpr std::size_t first = first_node(Level);
    return nodes_[first + index];
  }
  template <unsigned Level>
  const cell& node_above(std::size_t child) const noexcept {
    return node<Level>(Level + 1 == levels ? 0 : child / width);
  }
  template <unsigned Level>
  cell& node_above(std::size_t child) noexcept {
    constexpr std::size_t first = first_node(Level);
    return nodes_[first + (Level + 1 == levels ? 0 : child / width)];
  }

  template <unsigned Level>
  bool is_exhausted(std::size_t child) const noexcept {
    if constexpr (Level == 0) {
      return low(leaves_[child].load(protocol_order)) == 0;
    } else {
      return node<Level - 1>(child).load(protocol_order) == 0;
    }
  }

  // The first steps of a search, with no way back. The first node is tried directly, which spares a
  // lightly used pool the chain of dependent loads from the root.
  std::size_t guess_lowest_leaf() const noexcept {
    const word first = worth_visiting(node<0>(0).load(protocol_order));
    return HARDCAP_DETAIL_LIKELY(first != 0) ? lowest_bit_index(first) : descend<levels - 1>(0);
  }

  template <unsigned Level>
  std::size_t descend(std::size_t index) const noexcept {
    const word open = worth_visiting(node<Level>(index).load(protocol_order));
    if (open == 0) return none;
    const std::size_t child = index * width + lowest_bit_index(open);
    if constexpr (Level == 0) {
      return child;
    } else {
      return descend<Level - 1>(child);
    }
  }

  // Moves strictly upwards through the blocks. The node is read anew after each child, because a
  // block may only be passed on evidence from the moment of passing.
  template <unsigned Level, class Pick>
  group search(std::size_t index, word claims, Pick pick) noexcept {
    word ahead = first_bits(width);
    while (const word open = worth_visiting(node<Level>(index).load(protocol_order)) & ahead) {
      const unsigned position = lowest_bit_index(open);
      group taken{};
      if constexpr (Level == 0) {
        taken = take_from(index * width + position, claims, pick);
      } else {
        taken = search<Level - 1>(index * width + position, claims, pick);
      }
      if (taken.blocks != 0) return taken;
      ahead &= static_cast<word>(~first_bits(position + 1));
    }
    return {0, 0};
  }

  template <class Pick>
  group take_from(std::size_t leaf, word claims, Pick pick) noexcept {
    word seen = leaves_[leaf].load(protocol_order);
    while (low(seen) != 0) {
      const word taken = pick(group{leaf, low(seen)});
      word next = 0;
      const bool wraps = __builtin_add_overflow(static_cast<word>(seen ^ taken), claims, &next);
      if (!leaves_[leaf].compare_exchange_strong(seen, next, claim_order)) continue;
      if (wraps) carries_.fetch_add(1, std::memory_order_relaxed);
      raise_to(high_water_, leaf * width + floor_log2(taken) + 1);
      if (low(next) == 0) close<0>(leaf);
      return {leaf, taken};
    }
    return {leaf, 0};
  }

  // Marks an exhausted child so that searches skip it. The mark takes effect only if the child is
  // still exhausted after the intention is visible, and no release has reopened it since.
  template <unsigned Level>
  void close(std::size_t child) noexcept {
    cell& parent = node_above<Level>(child);
    const word open = bit_of(child);
    if constexpr (Cells::concurrent) {
      const auto closing = static_cast<word>(open << width);
      for (;;) {
        word seen = parent.load(protocol_order);
        // The thread that is closing it comes round this loop again when it lets go.
        if ((seen & closing) != 0) return;
        if ((seen & open) == 0) break;
        if (!is_exhausted<Level>(child)) return;
        if (!parent.compare_exchange_strong(seen, seen ^ open ^ closing, protocol_order)) continue;
        if (!is_exhausted<Level>(child)) parent.fetch_or(open, protocol_order);
        parent.fetch_and(static_cast<word>(~closing), protocol_order);
      }
    } else {
      parent.fetch_and(static_cast<word>(~open), protocol_order);
    }
    if constexpr (Level + 1 < levels) {
      if (is_exhausted<Level + 1>(child / width)) close<Level + 1>(child / width);
    }
  }

  template <unsigned Level>
  bool is_path_open(std::size_t child) const noexcept {
    if ((node_above<Level>(child).load(protocol_order) & bit_of(child)) == 0) return false;
    if constexpr (Level + 1 < levels) return is_path_open<Level + 1>(child / width);
    return true;
  }

  // Every level is checked: another release may have opened a lower one and then stalled.
  template <unsigned Level>
  void open_path(std::size_t child) noexcept {
    cell& parent = node_above<Level>(child);
    if (!Cells::concurrent || (parent.load(protocol_order) & bit_of(child)) == 0) {
      parent.fetch_or(bit_of(child), protocol_order);
    }
    if constexpr (Level + 1 < levels) open_path<Level + 1>(child / width);
  }

  [[gnu::noinline]] void reopen(std::size_t leaf) noexcept {
    open_path<0>(leaf);
    // The block may have been claimed again meanwhile, and then the path should not stay open.
    if (Cells::concurrent && is_exhausted<0>(leaf)) close<0>(leaf);
  }

  typename Cells::template cell<std::size_t> high_water_{0};
  typename Cells::template cell<std::size_t> carries_{0};
  static constexpr std::size_t spacing =
      Cells::concurrent && HARDCAP_DETAIL_THREADS ? cache_line : alignof(cell);
  // Every claim and release reads the words above, so they keep clear of the lines that change.
  alignas(spacing) std::array<cell, first_node(levels)> nodes_;
  alignas(spacing) std::array<cell, children(0)> leaves_;
};

}  // namespace hardcap::detail
