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
    const word blocks = spare_.blocks;
    if (HARDCAP_DETAIL_UNLIKELY(blocks == 0)) return none;
    spare_.blocks = blocks & static_cast<word>(blocks - 1U);
    ++claims_;
    const std::size_t block = spare_.leaf * tree::width + lowest_bit_index(blocks);
    if (block >= N) __builtin_unreachable();
    return block;
  }

  std::size_t claim() noexcept {
    if (spare_.blocks == 0) {
      spare_ = tree_.claim_group([this](group free) {
        const word used = free.blocks & tree::first_bits(high_water() - free.leaf * tree::width);
        return used != 0 ? used : tree::lowest_of(free.blocks, 1);
      });
    }
    return claim_quickly();
  }

  template <class Report>
  void release(std::size_t block, Report was_free) noexcept {
    if (block / tree::width == spare_.leaf) return keep(block, spare_.blocks, was_free);
    if (HARDCAP_DETAIL_UNLIKELY(spare_.blocks != 0)) return exchange_leaf(block, was_free);
    spare_.leaf = block / tree::width;
    keep(block, 0, was_free);
  }

  bool is_free(std::size_t block) const noexcept { return is_spare(block) || tree_.is_free(block); }
  std::size_t high_water() const noexcept { return tree_.high_water(); }
  bool is_summary_exact() const noexcept { return tree_.is_summary_exact(); }
  census count() const noexcept {
    return {claims_, tree_.count().taken - count_bits(spare_.blocks)};
  }

 private:
  bool is_spare(std::size_t block) const noexcept {
    return block / tree::width == spare_.leaf && (spare_.blocks & tree::bit_of(block)) != 0;
  }

  template <class Report>
  void keep(std::size_t block, word others, Report was_free) noexcept {
    const word bit = tree::bit_of(block);
    if (HARDCAP_DETAIL_UNLIKELY((others & bit) != 0 || tree_.is_free(block))) was_free();
    spare_.blocks = others | bit;
  }

  template <class Report>
  [[gnu::noinline]] void exchange_leaf(std::size_t block, Report was_free) noexcept {
    tree_.release_group(spare_, was_free);
    spare_.leaf = block / tree::width;
    keep(block, 0, was_free);
  }

  group spare_{};
  tree tree_;
  std::uint64_t claims_ = 0;
};

}  // namespace hardcap::detail
