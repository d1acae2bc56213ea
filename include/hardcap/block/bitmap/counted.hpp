// The lock-free bitmap for a microcontroller, where what counts is the longest call, even when it
// has interrupted another. doc/internals/bitmap.md has the proof; test/protocol checks this very
// file.
//
// A claim first reserves a block in the count of the whole pool, which alone decides a refusal. It
// then goes down a binary tree of counts, reserving in the lower half unless that is full, and so
// comes to a leaf that must have a free bit. A release takes the same steps upwards.
#pragma once

#include <array>
#include <cstring>

#include <hardcap/base/cells.hpp>
#include <hardcap/block/bitmap/census.hpp>

namespace hardcap::detail {

// `Count` is the number of blocks if that is a constant, and otherwise zero.
template <class Cells, std::size_t Count = 0, std::size_t LeafWords = 4>
class counted_bitmap {
  using word = typename Cells::word;
  using cell = typename Cells::template cell<word>;
  static constexpr unsigned width = std::numeric_limits<word>::digits;
  static constexpr std::size_t leaf_blocks = LeafWords * width;
  static constexpr word all_ones = std::numeric_limits<word>::max();

 public:
  // All-zero bytes are the first state of both. The first two counts wrap.
  struct totals {
    cell claims;
    cell releases;
    cell carries;
    cell peak;
  };
  struct leaf {
    std::array<cell, LeafWords> taken_bits;
    // The blocks that are reserved in the k leaves before this one, where k is the largest power of
    // two that divides its index. They are the lower half of a range that it splits.
    cell reserved_below;
  };

  static constexpr std::size_t alignment = default_alignment;
  static constexpr std::size_t bytes_for(std::size_t count) noexcept {
    return align_up(sizeof(totals) + divide_up(count, leaf_blocks) * sizeof(leaf), alignment);
  }
  static counted_bitmap cleared_at(unsigned char* memory, std::size_t count) noexcept {
    return counted_bitmap{static_cast<totals*>(std::memset(memory, 0, bytes_for(count))), count};
  }

  // The leaves follow the totals.
  counted_bitmap(totals* memory, std::size_t count) noexcept : totals_{memory}, count_{count} {}

  std::size_t claim_fast() noexcept { return claim(); }
  std::size_t claim() noexcept {
    leaf* const first = leaves();
    if (!reserve_in_pool()) return no_block;
    std::size_t at = 0;
    HARDCAP_DETAIL_UNROLLED
    for (std::size_t half = top_half(); half != 0; half /= 2) {
      if (at + half < leaf_count() && !reserve(first[at + half].reserved_below, half * leaf_blocks))
        at += half;
    }
    return at * leaf_blocks + take_a_bit(first[at]);
  }

  bool release_fast(std::size_t block) noexcept { return release(block); }
  bool release(std::size_t block) noexcept {
    totals& all = *totals_;
    leaf* const first = leaves();
    const word others = static_cast<word>(~bit_of(block));
    if ((word_of(first, block).fetch_and(others, proof_order) & bit_of(block)) == 0) return false;
    // Each step leads to the next larger range that has the block in its lower half.
    for (std::size_t at = block / leaf_blocks + 1; at < leaf_count(); at += at & (0 - at))
      first[at].reserved_below.fetch_add(all_ones, proof_order);
    all.releases.fetch_add(1, proof_order);
    return true;
  }

  bool in_range(std::size_t block) const noexcept { return block < blocks(); }

  // These three are relaxed: a block's holder is ordered after its claim, and figures are only
  // promised to be exact at rest.
  bool is_free(std::size_t block) const noexcept {
    return (word_of(leaves(), block).load(std::memory_order_relaxed) & bit_of(block)) == 0;
  }
  std::size_t high_water() const noexcept {
    return narrow<std::size_t>(totals_->peak.load(std::memory_order_relaxed));
  }
  census count() const noexcept {
    const word claims = totals_->claims.load(std::memory_order_relaxed);
    const auto taken =
        static_cast<word>(claims - totals_->releases.load(std::memory_order_relaxed));
    const std::uint64_t carries = totals_->carries.load(std::memory_order_relaxed);
    // Releases that came between the two loads may have taken the difference below zero.
    // A 64-bit count never carries, and must not be shifted by its width.
    return {(carries << width % 64) + claims, taken <= blocks() ? narrow<std::size_t>(taken) : 0};
  }

 private:
  // The proof speaks of one order of all events. This also makes a block's last writes happen
  // before its next owner's.
  static constexpr std::memory_order proof_order = std::memory_order_seq_cst;

  static word bit_of(std::size_t block) noexcept {
    return static_cast<word>(word{1} << block % width);
  }

  static cell& word_of(leaf* first, std::size_t block) noexcept {
    return first[block / leaf_blocks].taken_bits[block / width % LeafWords];
  }

  std::size_t blocks() const noexcept { return Count != 0 ? Count : count_; }
  std::size_t leaf_count() const noexcept { return divide_up(blocks(), leaf_blocks); }
  std::size_t top_half() const noexcept {
    return leaf_count() > 1 ? std::size_t{1} << floor_log2(leaf_count() - 1) : 0;
  }
  leaf* leaves() const noexcept { return reinterpret_cast<leaf*>(totals_ + 1); }

  // The claims are read first. If they are stale, the difference is too low, and the exchange
  // fails.
  bool reserve_in_pool() noexcept {
    totals& all = *totals_;
    word claims = all.claims.load(std::memory_order_acquire);
    word taken = 0;
    do {
      taken = static_cast<word>(claims - all.releases.load(proof_order));
      if (taken == blocks()) return false;
    } while (
        !all.claims.compare_exchange_weak(claims, static_cast<word>(claims + 1U), proof_order));
    // Relaxed: it is only a count.
    if (HARDCAP_DETAIL_UNLIKELY(static_cast<word>(claims + 1U) == 0))
      all.carries.fetch_add(1, std::memory_order_relaxed);
    raise_to(all.peak, static_cast<word>(taken + 1U));
    return true;
  }

  // In these two a relaxed load is a guess, which an exchange or an ordered load then checks.
  static bool reserve(cell& reserved, std::size_t capacity) noexcept {
    word seen = reserved.load(std::memory_order_relaxed);
    do {
      if (seen == capacity) {
        seen = reserved.load(proof_order);
        if (seen == capacity) return false;
      }
    } while (!reserved.compare_exchange_weak(seen, static_cast<word>(seen + 1U), proof_order));
    return true;
  }

  // It goes round again only if another call has changed the word, or an interrupt has come between
  // the halves of the exchange.
  static std::size_t take_a_bit(leaf& from) noexcept {
    for (;;) {
      std::size_t at = 0;
      HARDCAP_DETAIL_UNROLLED
      for (; at < LeafWords - 1; ++at) {
        if (from.taken_bits[at].load(proof_order) != all_ones) break;
      }
      word seen = from.taken_bits[at].load(std::memory_order_relaxed);
      // Adding one carries into the lowest clear bit.
      if (seen != all_ones && from.taken_bits[at].compare_exchange_weak(
                                  seen, static_cast<word>(seen | (seen + 1U)), proof_order))
        return at * width + lowest_bit_index(static_cast<word>(~seen));
    }
  }

  totals* totals_;
  std::size_t count_;
};

}  // namespace hardcap::detail
