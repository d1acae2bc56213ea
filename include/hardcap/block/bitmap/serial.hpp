// The bitmap for a single_threaded pool, whose common claim and release should take only a few
// instructions.
//
// A "leaf" is a word with a free bit for each of its blocks. The free bits of one leaf, the
// "current" one, are moved into a member variable, and the fast paths write nothing outside the
// object. The other free bits stay in an array of leaves, under a bit_tree that has a bit for each
// leaf with any. Blocks from the high-water mark up were never used and have no bit. One of them is
// taken only when no other block is free, so the mark is the peak.
#pragma once

#include <cstring>
#include <utility>

#include <hardcap/block/bitmap/bit_tree.hpp>
#include <hardcap/block/bitmap/interface.hpp>

namespace hardcap::detail {

// interface.hpp describes the members that all bitmaps have.
template <class Word = std::size_t>
class serial_bitmap {
  static constexpr unsigned width = std::numeric_limits<Word>::digits;
  using tree = bit_tree<width>;

 public:
  static constexpr std::size_t alignment = default_alignment;
  static constexpr std::size_t bytes_for(std::size_t count) noexcept {
    const std::size_t leaves = divide_up(count, width);
    return align_up((leaves + tree::nodes_for(leaves)) * sizeof(Word), alignment);
  }
  static serial_bitmap cleared_at(unsigned char* memory, std::size_t count) noexcept {
    return serial_bitmap{static_cast<Word*>(std::memset(memory, 0, bytes_for(count))), count};
  }

  std::size_t claim_fast() noexcept {
    const Word blocks = current_bits_;
    if (HARDCAP_DETAIL_UNLIKELY(blocks == 0)) return no_block;
    current_bits_ = blocks & static_cast<Word>(blocks - 1U);
    ++claims_;
    const std::size_t block = first_ + lowest_bit_index(blocks);
    if (block == no_block) __builtin_unreachable();
    return block;
  }

  std::size_t claim() noexcept {
    if (current_bits_ == 0 && nodes_[0] != 0) take_lowest_leaf();
    if (current_bits_ == 0 && high_water_ < count_) begin_leaf(high_water_++);
    return claim_fast();
  }

  bool release_fast(std::size_t block) noexcept {
    if (HARDCAP_DETAIL_UNLIKELY(has_bit(leaves_[block / width], block))) return false;
    const Word blocks = current_bits_;
    if (HARDCAP_DETAIL_LIKELY((block ^ first_) < width)) {
      if (HARDCAP_DETAIL_UNLIKELY(has_bit(blocks, block))) return false;
      current_bits_ = blocks | bit_of(block);
    } else {
      // The block's leaf can become the current one here only if no free bits need putting back.
      if (HARDCAP_DETAIL_UNLIKELY(blocks != 0)) return false;
      begin_leaf(block);
    }
    return true;
  }

  bool release(std::size_t block) noexcept {
    if (is_free(block)) return false;
    if (current_bits_ != 0) put_leaf_back();
    begin_leaf(block);
    return true;
  }

  bool in_range(std::size_t block) const noexcept { return block < high_water_; }
  bool is_free(std::size_t block) const noexcept {
    return has_bit(leaves_[block / width], block) ||
           ((block ^ first_) < width && has_bit(current_bits_, block));
  }
  std::size_t high_water() const noexcept { return high_water_; }

  // Adds up the leaves, in time linear in the high-water mark.
  block_counts count() const noexcept {
    block_counts result{claims_, high_water_ - count_bits(current_bits_)};
    for (std::size_t leaf = 0; leaf * width < high_water_; ++leaf)
      result.taken -= count_bits(leaves_[leaf]);
    return result;
  }

 private:
  serial_bitmap(Word* memory, std::size_t count) noexcept
      : leaves_{memory},
        nodes_{memory + divide_up(count, width)},
        first_item_{tree::first_item_for(divide_up(count, width))},
        count_{count} {}

  static Word bit_of(std::size_t index) noexcept {
    return static_cast<Word>(Word{1} << index % width);
  }
  static bool has_bit(Word bits, std::size_t index) noexcept {
    return (bits >> index % width & 1U) != 0;
  }

  // Makes the block's leaf the current one, with only that block's bit in `current_bits_`.
  void begin_leaf(std::size_t block) noexcept {
    first_ = block - block % width;
    current_bits_ = bit_of(block);
  }

  // Makes the lowest leaf with a free block the current one, and takes it out of the tree.
  void take_lowest_leaf() noexcept {
    std::size_t place = 0;
    while (place < first_item_) place = place * width + 1 + lowest_bit_index(nodes_[place]);
    first_ = (place - first_item_) * width;
    current_bits_ = std::exchange(leaves_[place - first_item_], Word{0});
    // The descent followed each node's lowest set bit, so that is the bit to clear.
    do {
      place = tree::parent_of(place);
      nodes_[place] &= static_cast<Word>(nodes_[place] - 1U);
    } while (place != 0 && nodes_[place] == 0);
  }

  // Copies the current free bits back into their leaf, and sets the bits above it in the tree.
  void put_leaf_back() noexcept {
    leaves_[first_ / width] |= current_bits_;
    for (std::size_t place = first_item_ + first_ / width; place != 0;
         place = tree::parent_of(place)) {
      Word& parent = nodes_[tree::parent_of(place)];
      if (std::exchange(parent, static_cast<Word>(parent | bit_of(place - 1))) != 0) return;
    }
  }

  // The current leaf: bit b of `current_bits_` says that block `first_ + b` is free.
  std::size_t first_ = 0;
  Word current_bits_ = 0;
  std::size_t high_water_ = 0;
  std::uint64_t claims_ = 0;
  Word* leaves_;
  Word* nodes_;
  std::size_t first_item_;
  std::size_t count_;
};

}  // namespace hardcap::detail
