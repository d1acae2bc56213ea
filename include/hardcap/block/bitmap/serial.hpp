// The bitmap for one thread, which should take a few instructions and touch no memory but its own
// object in the common call.
//
// So the free blocks of one leaf are kept at hand, in a variable. Behind it, each leaf has a bit
// for each of its other free blocks, and each node a bit for each child with any. A block from the
// high-water mark up has no bit, and is taken only when no other is free: the mark is the peak.
#pragma once

#include <cstring>
#include <utility>

#include <hardcap/block/bitmap/bit_tree.hpp>
#include <hardcap/block/bitmap/census.hpp>

namespace hardcap::detail {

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
    const Word blocks = at_hand_;
    if (HARDCAP_DETAIL_UNLIKELY(blocks == 0)) return no_block;
    at_hand_ = blocks & static_cast<Word>(blocks - 1U);
    ++claims_;
    const std::size_t block = first_ + lowest_bit_index(blocks);
    if (block == no_block) __builtin_unreachable();
    return block;
  }

  std::size_t claim() noexcept {
    if (at_hand_ == 0 && nodes_[0] != 0) take_lowest_leaf();
    if (at_hand_ == 0 && high_water_ < count_) begin_leaf(high_water_++);
    return claim_fast();
  }

  bool release_fast(std::size_t block) noexcept {
    if (HARDCAP_DETAIL_UNLIKELY(has_bit(leaves_[block / width], block))) return false;
    const Word blocks = at_hand_;
    if (HARDCAP_DETAIL_LIKELY((block ^ first_) < width)) {
      if (HARDCAP_DETAIL_UNLIKELY(has_bit(blocks, block))) return false;
      at_hand_ = blocks | bit_of(block);
    } else {
      if (HARDCAP_DETAIL_UNLIKELY(blocks != 0)) return false;
      begin_leaf(block);
    }
    return true;
  }

  bool release(std::size_t block) noexcept {
    if (is_free(block)) return false;
    if (at_hand_ != 0) put_leaf_back();
    begin_leaf(block);
    return true;
  }

  bool in_range(std::size_t block) const noexcept { return block < high_water_; }
  bool is_free(std::size_t block) const noexcept {
    return has_bit(leaves_[block / width], block) ||
           ((block ^ first_) < width && has_bit(at_hand_, block));
  }
  std::size_t high_water() const noexcept { return high_water_; }

  // Linear in the high-water mark.
  census count() const noexcept {
    census result{claims_, high_water_ - count_bits(at_hand_)};
    for (std::size_t leaf = 0; leaf * width < high_water_; ++leaf)
      result.taken -= count_bits(leaves_[leaf]);
    return result;
  }

 private:
  serial_bitmap(Word* memory, std::size_t count) noexcept
      : leaves_{memory},
        nodes_{memory + divide_up(count, width)},
        first_tip_{tree::first_tip_for(divide_up(count, width))},
        count_{count} {}

  static Word bit_of(std::size_t index) noexcept {
    return static_cast<Word>(Word{1} << index % width);
  }
  static bool has_bit(Word bits, std::size_t index) noexcept {
    return (bits >> index % width & 1U) != 0;
  }

  void begin_leaf(std::size_t block) noexcept {
    first_ = block - block % width;
    at_hand_ = bit_of(block);
  }

  void take_lowest_leaf() noexcept {
    std::size_t place = 0;
    while (place < first_tip_) place = place * width + 1 + lowest_bit_index(nodes_[place]);
    first_ = (place - first_tip_) * width;
    at_hand_ = std::exchange(leaves_[place - first_tip_], Word{0});
    // The path runs through each node's lowest bit.
    do {
      place = tree::parent_of(place);
      nodes_[place] &= static_cast<Word>(nodes_[place] - 1U);
    } while (place != 0 && nodes_[place] == 0);
  }

  void put_leaf_back() noexcept {
    leaves_[first_ / width] |= at_hand_;
    for (std::size_t place = first_tip_ + first_ / width; place != 0;
         place = tree::parent_of(place)) {
      Word& parent = nodes_[tree::parent_of(place)];
      if (std::exchange(parent, static_cast<Word>(parent | bit_of(place - 1))) != 0) return;
    }
  }

  // Bit b of `at_hand_` stands for block `first_ + b`.
  std::size_t first_ = 0;
  Word at_hand_ = 0;
  std::size_t high_water_ = 0;
  std::uint64_t claims_ = 0;
  Word* leaves_;
  Word* nodes_;
  std::size_t first_tip_;
  std::size_t count_;
};

}  // namespace hardcap::detail
