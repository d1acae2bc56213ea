// The bitmap for one thread, with the free blocks of one leaf kept at hand.
#pragma once

#include <hardcap/block/bitmap/bitmap.hpp>

namespace hardcap::detail {

// The blocks at hand stay taken in the bitmap. They have all been in use before, and are used up
// before the bitmap is asked again, so its high-water mark is still the exact peak.
template <class Memory>
class spare_bitmap {
  using tree = bitmap<Memory>;
  using word = typename tree::word;

 public:
  using memory = Memory;
  static constexpr std::size_t none = tree::none;

  spare_bitmap(const Memory& words, std::size_t count) noexcept : tree_{words, count} {}

  std::size_t claim_quickly() noexcept {
    const word blocks = spare_;
    if (HARDCAP_DETAIL_UNLIKELY(blocks == 0)) return none;
    spare_ = blocks & static_cast<word>(blocks - 1U);
    ++claims_;
    const std::size_t block = first_ + lowest_bit_index(blocks);
    if (block == none) __builtin_unreachable();
    return block;
  }

  std::size_t claim() noexcept {
    if (spare_ == 0) {
      const auto taken = tree_.claim_bunch(tree::width, 1);
      first_ = taken.leaf * tree::width;
      spare_ = taken.blocks;
      high_water_ = tree_.high_water();
    }
    return claim_quickly();
  }

  // release() for the cases that leave the bitmap alone. False for the others, and for a block that
  // is not taken.
  bool release_quickly(std::size_t block) noexcept {
    if (HARDCAP_DETAIL_UNLIKELY(block >= high_water_) ||
        HARDCAP_DETAIL_UNLIKELY(tree_.is_free(block))) {
      return false;
    }
    const word blocks = spare_;
    if (HARDCAP_DETAIL_LIKELY((block ^ first_) < tree::width)) {
      if (HARDCAP_DETAIL_UNLIKELY((blocks >> block % tree::width & 1U) != 0)) return false;
      spare_ = blocks | tree::bit_of(block);
    } else {
      if (HARDCAP_DETAIL_UNLIKELY(blocks != 0)) return false;
      begin_leaf(block);
    }
    return true;
  }

  template <class Report>
  void release(std::size_t block, Report was_free) noexcept {
    if (is_free(block)) was_free(block);
    if (release_quickly(block)) return;
    tree_.release_bunch({first_ / tree::width, spare_}, was_free);
    begin_leaf(block);
  }

  bool is_free(std::size_t block) const noexcept { return is_spare(block) || tree_.is_free(block); }
  std::size_t high_water() const noexcept { return high_water_; }
  bool is_summary_tidy() const noexcept { return tree_.is_summary_tidy(); }
  census count() const noexcept { return {claims_, tree_.count().taken - count_bits(spare_)}; }

 private:
  bool is_spare(std::size_t block) const noexcept {
    return block - first_ < tree::width && (spare_ & tree::bit_of(block)) != 0;
  }

  void begin_leaf(std::size_t block) noexcept {
    first_ = block - block % tree::width;
    spare_ = tree::bit_of(block);
  }

  // Bit b of `spare_` stands for block `first_ + b`.
  std::size_t first_ = 0;
  word spare_ = 0;
  // A copy, one load nearer.
  std::size_t high_water_ = 0;
  std::uint64_t claims_ = 0;
  tree tree_;
};

}  // namespace hardcap::detail
