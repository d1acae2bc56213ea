// Which of a bitmap's lanes a thread uses, and where that lane looks first. Any answer is a correct
// one, and only the speed depends on it.
#pragma once

#include <hardcap/block/bitmap/memory.hpp>

namespace hardcap::detail {

HARDCAP_DETAIL_HIDDEN inline constexpr std::memory_order hint_order = std::memory_order_relaxed;

// The first, until the thread has taken one.
template <class Memory>
std::size_t lane_number(const Memory& words) noexcept {
  return words.control->lane_of[Memory::thread_hash()].load(hint_order) & words.lane_mask;
}

// The same, after giving the thread a lane if it has none. They go in turn.
template <class Memory>
std::size_t take_a_lane(const Memory& words) noexcept {
  auto& own = words.control->lane_of[Memory::thread_hash()];
  unsigned char turn = own.load(hint_order);
  if (HARDCAP_DETAIL_UNLIKELY(turn == 0)) {
    turn = static_cast<unsigned char>(words.control->lanes_given.fetch_add(1, hint_order) | 0x80U);
    own.store(turn, hint_order);
  }
  return turn & words.lane_mask;
}

// Lanes begin their searches far apart: at the two ends, then the middle, then in between. Each
// hexadecimal digit is one lane's eighths of the way.
constexpr std::size_t home_leaf(std::size_t lane, std::size_t last_leaf) noexcept {
  return last_leaf * (0x53162480U >> 4 * lane & 15U) / 8;
}

}  // namespace hardcap::detail
