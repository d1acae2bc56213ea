// A 64-bit event counter that needs no 64-bit atomics.
#pragma once

#include <array>

#include <hardcap/base/cells.hpp>
#include <hardcap/base/config.hpp>

namespace hardcap::detail {

// Where a word has 32 bits, the count is split over two, and an overflow of the low one carries
// into the high one. So it is exact only while no add() is in flight. Every access is relaxed: a
// count publishes no other data.
template <class Cells>
class counter {
 public:
  void add(std::size_t amount = 1) noexcept {
    const auto step = static_cast<word>(amount);
    carry(words_[0].fetch_add(step, std::memory_order_relaxed), step);
  }

  // Adds one without an atomic read-modify-write, if only one thread writes. Any may still read.
  void add_as_only_writer() noexcept {
#if defined(__x86_64__) && !HARDCAP_DETAIL_TSAN
    // Compilers spend four instructions on a relaxed load, add and store. This is one, and a reader
    // still sees either the old or the new value.
    if constexpr (!is_split) {
      __asm__ __volatile__("{addq $1, %0|add %0, 1}"
                           : "+m"(*reinterpret_cast<word*>(words_.data())));
      return;
    }
#endif
    const word old = words_[0].load(std::memory_order_relaxed);
    words_[0].store(old + 1, std::memory_order_relaxed);
    carry(old, 1);
  }

  std::uint64_t value() const noexcept {
    std::uint64_t total = words_[0].load(std::memory_order_relaxed);
    if constexpr (is_split) {
      total += std::uint64_t{words_[1].load(std::memory_order_relaxed)} << 32U;
    }
    return total;
  }

 private:
  using word = typename Cells::word;
  static constexpr bool is_split = sizeof(word) < sizeof(std::uint64_t);

  void carry([[maybe_unused]] word old, [[maybe_unused]] word step) noexcept {
    if constexpr (is_split) {
      if (static_cast<word>(old + step) < old) words_[1].fetch_add(1, std::memory_order_relaxed);
    }
  }

  std::array<typename Cells::template cell<word>, is_split ? 2 : 1> words_{};
};

}  // namespace hardcap::detail
