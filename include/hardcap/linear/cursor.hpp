// The cursor of a linear arena: the offset of its first unused byte, and the arena's statistics.
//
// Many threads, or processes that may be killed, allocate at once, so there is no mutex. An
// allocation computes where its block would end, and moves the cursor there with a
// compare-exchange. If the block does not fit, nothing is written, so a refusal uses up no memory.
#pragma once

#include <algorithm>

#include <hardcap/base/bits.hpp>
#include <hardcap/base/config.hpp>
#include <hardcap/core/statistics.hpp>
#include <hardcap/heap/counter.hpp>

namespace hardcap::detail {

// It holds no pointer, and all-zero bytes are an empty arena. With atomic cells it is part of the
// shared segment format, so its layout is frozen. The statistics use relaxed accesses, since they
// publish no other data.
template <class Cells>
class linear_cursor {
  using word = typename Cells::word;
  // A 64-bit atomic word holds the position in its low 44 bits, and the low 20 bits of the
  // allocation count above them. One atomic read-modify-write then updates both.
  static constexpr bool packs_count = Cells::concurrent && sizeof(word) == 8;
  static constexpr unsigned position_width = 44;
  static constexpr auto one_allocation =
      static_cast<word>(packs_count ? std::uint64_t{1} << position_width : 0);

 public:
  static constexpr std::size_t none = size_max;
  static constexpr auto max_capacity = static_cast<std::size_t>(
      std::min<std::uint64_t>(size_max / 2, (std::uint64_t{1} << position_width) - 1));

  // Allocates `bytes`, and returns the block's offset, or `none` if it does not fit.
  // `padding_at(position)` gives the bytes to skip there for alignment.
  template <class Padding>
  std::size_t advance(std::size_t bytes, std::size_t capacity, Padding padding_at) noexcept {
    word seen = word_.load(std::memory_order_relaxed);
    for (;;) {
      const std::size_t start = position_in(seen) + padding_at(position_in(seen));
      if (HARDCAP_DETAIL_UNLIKELY(start > capacity || bytes > capacity - start)) return none;
      const word next = seen - position_in(seen) + one_allocation + start + bytes;
      // Acquire pairs with the release in rewind(), so that secure_reset() has finished zeroing
      // before the block's new owner writes.
      if (!word_.compare_exchange_strong(seen, next, std::memory_order_acquire)) continue;
      if constexpr (!packs_count) {
        allocations_.add();
      } else if (HARDCAP_DETAIL_UNLIKELY(next < seen)) {
        // The packed count has wrapped around, so carry it into the separate counter.
        allocations_.add(std::size_t{1} << (64 - position_width));
      }
      return start;
    }
  }

  // Lengthens by `bytes` the block that ends at offset `end`. False unless it is the last block and
  // there is room.
  bool extend(std::size_t end, std::size_t bytes, std::size_t capacity) noexcept {
    word seen = word_.load(std::memory_order_relaxed);
    return position_in(seen) == end && bytes <= capacity - end &&
           word_.compare_exchange_strong(seen, seen + bytes, std::memory_order_acquire);
  }

  // Moves the cursor back to zero. It saves the peaks first, so that a process that is killed
  // halfway loses none.
  void rewind() noexcept {
    const word seen = word_.load(std::memory_order_relaxed);
    const statistics before = stats();
    raise_to(peak_bytes_, before.bytes_in_use);
    raise_to(peak_blocks_, before.blocks_in_use);
    count_at_rewind_.store(static_cast<std::size_t>(before.alloc_count), std::memory_order_relaxed);
    word_.store(seen - position_in(seen), std::memory_order_release);
  }

  std::size_t used() const noexcept { return position_in(word_.load(std::memory_order_relaxed)); }

  statistics stats() const noexcept {
    const word seen = word_.load(std::memory_order_relaxed);
    const std::uint64_t count =
        allocations_.value() + (packs_count ? std::uint64_t{seen} >> position_width : 0);
    statistics result = from_counts(
        count, static_cast<std::size_t>(count) - count_at_rewind_.load(std::memory_order_relaxed));
    result.bytes_in_use = position_in(seen);
    result.peak_bytes_used =
        std::max(result.bytes_in_use, peak_bytes_.load(std::memory_order_relaxed));
    result.peak_blocks_used =
        std::max(result.blocks_in_use, peak_blocks_.load(std::memory_order_relaxed));
    return result;
  }

 private:
  static std::size_t position_in(word packed) noexcept {
    return static_cast<std::size_t>(packed & (one_allocation - 1));
  }

  typename Cells::template cell<word> word_{0};
  // The part of the allocation count that is not packed into word_.
  counter<Cells> allocations_;
  // The allocation count at the last rewind(). The blocks allocated since are those in use.
  typename Cells::template cell<std::size_t> count_at_rewind_{0};
  // The peaks up to the last rewind(). Usage only grows between rewinds, so advance() need not
  // update them.
  typename Cells::template cell<std::size_t> peak_bytes_{0};
  typename Cells::template cell<std::size_t> peak_blocks_{0};
};

}  // namespace hardcap::detail
