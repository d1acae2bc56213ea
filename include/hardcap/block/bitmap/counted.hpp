// The lock-free bitmap for a microcontroller.
//
// There the longest call matters most, even in an interrupt handler that has preempted another
// call, and shared counters cost nothing on one core. So this bitmap never searches. A claim first
// reserves a block in the count for the whole pool, which alone decides a refusal. It then descends
// a binary tree of counts: at each level it reserves a block in the lower half of its range, or
// moves to the upper half if the lower one is full. So it reaches a leaf that must have a free
// block. A release clears the block's bit, and undoes the reservations from the bottom up.
//
// doc/internals/bitmap.md has the proof. test/protocol model-checks this file.
#pragma once

#include <array>
#include <cstring>

#include <hardcap/base/cells.hpp>
#include <hardcap/block/bitmap/interface.hpp>

namespace hardcap::detail {

// `Count` is the number of blocks if that is a compile-time constant, and otherwise zero.
// interface.hpp describes the members that all bitmaps have.
template <class Cells, std::size_t Count = 0, std::size_t LeafWords = 4>
class counted_bitmap {
  using word = typename Cells::word;
  using cell = typename Cells::template cell<word>;
  static constexpr unsigned width = std::numeric_limits<word>::digits;
  static constexpr std::size_t leaf_blocks = LeafWords * width;
  static constexpr word all_ones = std::numeric_limits<word>::max();

 public:
  // The bitmap's memory is a `totals` and then the leaves. All-zero bytes are its initial state.
  // `claims - releases` blocks are reserved in the whole pool. Both of those wrap around, and
  // `carries` counts how often `claims` has.
  struct totals {
    cell claims;
    cell releases;
    cell carries;
    cell peak;
  };
  struct leaf {
    std::array<cell, LeafWords> taken_bits;
    // One node of the tree of counts, stored as in a Fenwick tree. It counts the reservations in
    // the k leaves before this one, where k is the largest power of two that divides this leaf's
    // index. Those leaves are the lower half of a range whose upper half begins here.
    cell reserved_below;
  };

  static constexpr std::size_t alignment = default_alignment;
  static constexpr std::size_t bytes_for(std::size_t count) noexcept {
    return align_up(sizeof(totals) + divide_up(count, leaf_blocks) * sizeof(leaf), alignment);
  }
  static counted_bitmap cleared_at(unsigned char* memory, std::size_t count) noexcept {
    return counted_bitmap{static_cast<totals*>(std::memset(memory, 0, bytes_for(count))), count};
  }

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

  // The loads below are relaxed. is_free() is asked by a block's holder, whose claim happened
  // before, and the counts need to be exact only while no call is in flight.
  bool is_free(std::size_t block) const noexcept {
    return (word_of(leaves(), block).load(std::memory_order_relaxed) & bit_of(block)) == 0;
  }
  std::size_t high_water() const noexcept {
    return narrow<std::size_t>(totals_->peak.load(std::memory_order_relaxed));
  }
  block_counts count() const noexcept {
    const word claims = totals_->claims.load(std::memory_order_relaxed);
    const auto taken =
        static_cast<word>(claims - totals_->releases.load(std::memory_order_relaxed));
    const std::uint64_t carries = totals_->carries.load(std::memory_order_relaxed);
    // Releases that came between the two loads may have taken the difference below zero.
    // A 64-bit count never carries, and must not be shifted by its width.
    return {(carries << width % 64) + claims, taken <= blocks() ? narrow<std::size_t>(taken) : 0};
  }

 private:
  // The proof needs a single order of all events. This also makes one owner's writes to a block
  // happen before the next owner's.
  static constexpr std::memory_order proof_order = std::memory_order_seq_cst;

  static word bit_of(std::size_t block) noexcept {
    return static_cast<word>(word{1} << block % width);
  }

  static cell& word_of(leaf* first, std::size_t block) noexcept {
    return first[block / leaf_blocks].taken_bits[block / width % LeafWords];
  }

  std::size_t blocks() const noexcept { return Count != 0 ? Count : count_; }
  std::size_t leaf_count() const noexcept { return divide_up(blocks(), leaf_blocks); }
  // The number of leaves in the lower half of the whole pool, or zero if there is only one leaf.
  std::size_t top_half() const noexcept {
    return leaf_count() > 1 ? std::size_t{1} << floor_log2(leaf_count() - 1) : 0;
  }
  leaf* leaves() const noexcept { return reinterpret_cast<leaf*>(totals_ + 1); }

  // Reserves a block in the whole pool, or returns false if all are reserved. `claims` is read
  // before `releases`. A stale `claims` makes the difference too low, so it cannot cause a refusal,
  // and the exchange then fails.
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

  // Reserves a block in a range, or returns false if the range is full. The relaxed load is only a
  // guess, which the exchange or the ordered load then checks.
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

  // Sets the lowest clear bit of a leaf in which the caller has a reservation, and returns its
  // index. The exchange checks the relaxed load. The loop repeats only if another call has changed
  // the word, or an interrupt has made the exchange fail.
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
