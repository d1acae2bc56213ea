// The bitmap for one thread, with the free blocks of one leaf kept at hand.
#pragma once

#include <hardcap/block/bitmap.hpp>

namespace hardcap::detail {

// The blocks at hand stay taken in the bitmap. They have all been in use before, and are used up
// before the bitmap is asked again, so its high-water mark is still the exact peak.
template <std::size_t N, class Cells = plain_cells>
class spare_bitmap {
  using tree = bitmap<N, Cells>;
  using word = typename tree::word;
  using group = typename tree::group;

 public:
  static constexpr std::size_t none = tree::none;

  std::size_t claim_quickly() noexcept {
    const word blocks = spare_;
    if (HARDCAP_DETAIL_UNLIKELY(blocks == 0)) return none;
    spare_ = blocks & static_cast<word>(blocks - 1U);
    ++claims_;
    const std::size_t block = first_ + lowest_bit_index(blocks);
    if (block >= N) __builtin_unreachable();
    return block;
  }

  std::size_t claim() noexcept {
    if (spare_ == 0) {
      const group taken = tree_.claim_group([this](group free) {
        const word used = free.blocks & tree::first_bits(high_water() - free.leaf * tree::width);
        return used != 0 ? used : tree::lowest_of(free.blocks, 1);
      });
      first_ = taken.leaf * tree::width;
      spare_ = taken.blocks;
    }
    return claim_quickly();
  }

  template <class Report>
  void release(std::size_t block, Report was_free) noexcept {
    const std::size_t position = block - first_;
    if (HARDCAP_DETAIL_UNLIKELY(tree_.is_free(block))) return release_slowly(block, was_free);
    if (HARDCAP_DETAIL_LIKELY(position < tree::width)) {
      if (HARDCAP_DETAIL_UNLIKELY((spare_ >> position & 1U) != 0))
        return release_slowly(block, was_free);
      spare_ |= static_cast<word>(word{1} << position);
    } else if (spare_ == 0) {
      begin_leaf(block);
    } else {
      release_slowly(block, was_free);
    }
  }

  bool is_free(std::size_t block) const noexcept { return is_spare(block) || tree_.is_free(block); }
  std::size_t high_water() const noexcept { return tree_.high_water(); }
  bool is_summary_exact() const noexcept { return tree_.is_summary_exact(); }
  census count() const noexcept { return {claims_, tree_.count().taken - count_bits(spare_)}; }

 private:
  bool is_spare(std::size_t block) const noexcept {
    return block - first_ < tree::width && (spare_ & tree::bit_of(block)) != 0;
  }

  void begin_leaf(std::size_t block) noexcept {
    first_ = block - block % tree::width;
    spare_ = tree::bit_of(block);
  }

  // Takes every rare case, so that release() needs no stack frame.
  template <class Report>
  [[gnu::noinline]] void release_slowly(std::size_t block, Report was_free) noexcept {
    if (is_free(block)) was_free();
    tree_.release_group({first_ / tree::width, spare_}, was_free);
    begin_leaf(block);
  }

  // Bit b of `spare_` stands for block `first_ + b`.
  std::size_t first_ = 0;
  word spare_ = 0;
  tree tree_;
  std::uint64_t claims_ = 0;
};

}  // namespace hardcap::detail
