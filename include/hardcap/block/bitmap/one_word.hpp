// The lock-free bitmap for a pool of up to 32 blocks. All threads would write to the same leaf of
// such a pool anyway, so the shards and the summary in bitmap.hpp would only cost memory and code.
//
// The whole state is one word. Its low half has a bit for each block that is taken, and its high
// half counts claims. A claim always takes the lowest free block, so the highest block ever taken
// gives the peak.
//
// doc/internals/bitmap.md has the proof. test/protocol model-checks this file.
#pragma once

#include <cstring>

#include <hardcap/base/cells.hpp>
#include <hardcap/block/bitmap/interface.hpp>

namespace hardcap::detail {

// A bitmap of `Count` blocks. interface.hpp describes its members.
template <class Cells, std::size_t Count>
class one_word_bitmap {
  using word = typename Cells::word;
  using cell = typename Cells::template cell<word>;
  static constexpr unsigned half = std::numeric_limits<word>::digits / 2;
  static constexpr word one_claim = word{1} << half;
  static constexpr word all_blocks = (word{1} << Count) - 1;
  static_assert(Count <= half);

 public:
  // The bitmap's memory. All-zero bytes are its initial state.
  struct memory {
    cell state;
    // How often the count of claims has wrapped around.
    cell carries;
    cell peak;
  };

  static constexpr std::size_t alignment = cache_line;
  static constexpr std::size_t bytes_for(std::size_t /*count*/) noexcept { return cache_line; }
  static one_word_bitmap cleared_at(unsigned char* start, std::size_t /*count*/) noexcept {
    return one_word_bitmap{static_cast<memory*>(std::memset(start, 0, sizeof(memory)))};
  }

  explicit one_word_bitmap(memory* words) noexcept : memory_{words} {}

  std::size_t claim_fast() noexcept { return claim(); }
  std::size_t claim() noexcept {
    memory& words = *memory_;
    word seen = words.state.load(state_order);
    word next = 0;
    do {
      if ((seen & all_blocks) == all_blocks) return no_block;
      // Adding one carries into the lowest clear bit.
      next = static_cast<word>((seen | (seen + 1U)) + one_claim);
    } while (!words.state.compare_exchange_weak(seen, next, state_order));
    // Relaxed: it is only a count.
    if (HARDCAP_DETAIL_UNLIKELY(next < one_claim))
      words.carries.fetch_add(1, std::memory_order_relaxed);
    const std::size_t block = lowest_bit_index(static_cast<word>(~seen));
    raise_to(words.peak, static_cast<word>(block + 1));
    return block;
  }

  bool release_fast(std::size_t block) noexcept { return release(block); }
  bool release(std::size_t block) noexcept {
    const auto bit = static_cast<word>(word{1} << block);
    return (memory_->state.fetch_and(static_cast<word>(~bit), state_order) & bit) != 0;
  }

  static bool in_range(std::size_t block) noexcept { return block < Count; }

  // The loads below are relaxed. is_free() is asked by a block's holder, whose claim happened
  // before, and the counts need to be exact only while no call is in flight.
  bool is_free(std::size_t block) const noexcept {
    return (memory_->state.load(std::memory_order_relaxed) >> block & 1U) == 0;
  }
  std::size_t high_water() const noexcept {
    return narrow<std::size_t>(memory_->peak.load(std::memory_order_relaxed));
  }
  block_counts count() const noexcept {
    const word seen = memory_->state.load(std::memory_order_relaxed);
    const std::uint64_t carries = memory_->carries.load(std::memory_order_relaxed);
    block_counts result{(carries << half) + (seen >> half), 0};
    for (std::size_t block = 0; block < Count; ++block) result.taken += (seen >> block) % 2;
    return result;
  }

 private:
  // A refusal must be based on the latest state, and one owner's writes to a block must happen
  // before the next owner's.
  static constexpr std::memory_order state_order = std::memory_order_seq_cst;

  memory* memory_;
};

}  // namespace hardcap::detail
