// Parking for one thread: the block freed last waits beside the bitmap for the next allocation.
#pragma once

#include <hardcap/block/bitmap.hpp>

namespace hardcap::detail {

template <std::size_t N, class Cells = plain_cells>
class spare_bitmap {
  using tree = bitmap<N, Cells>;

 public:
  static constexpr std::size_t none = tree::none;

  std::size_t claim_quickly() noexcept { return spare_ != none ? take() : tree_.claim_quickly(); }
  std::size_t claim() noexcept { return spare_ != none ? take() : tree_.claim(); }

  template <class Report>
  void release(std::size_t block, Report was_free) noexcept {
    if (HARDCAP_DETAIL_UNLIKELY(block == spare_)) was_free();
    if (spare_ != none) return tree_.release(block, was_free);
    if (HARDCAP_DETAIL_UNLIKELY(tree_.is_free(block))) was_free();
    spare_ = block;
  }

  bool is_free(std::size_t block) const noexcept { return block == spare_ || tree_.is_free(block); }
  std::size_t high_water() const noexcept { return tree_.high_water(); }
  bool is_summary_exact() const noexcept { return tree_.is_summary_exact(); }

  census count() const noexcept {
    const census below = tree_.count();
    return {below.claims + claims_, below.taken - (spare_ != none ? 1 : 0)};
  }

 private:
  std::size_t take() noexcept {
    const std::size_t block = spare_;
    spare_ = none;
    ++claims_;
    return block;
  }

  std::size_t spare_ = none;
  tree tree_;
  std::uint64_t claims_ = 0;
};

}  // namespace hardcap::detail
