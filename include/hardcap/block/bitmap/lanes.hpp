// Which of a bitmap's lanes a thread uses, and where that lane looks first. Any answer is a correct
// one, and only the speed depends on it.
#pragma once

#include <hardcap/block/bitmap/memory.hpp>

namespace hardcap::detail {

HARDCAP_DETAIL_HIDDEN inline constexpr std::memory_order hint_order = std::memory_order_relaxed;

template <class Memory>
std::size_t lane_number(const Memory& words) noexcept {
  if constexpr (!Memory::has_threads) return 0;
  return words.control->lane_of[Memory::thread_hash()].load(hint_order) & words.lane_mask;
}

// Threads get the lanes in turn. Until then they use the first.
template <class Memory>
void take_a_lane(const Memory& words) noexcept {
  if (!Memory::has_threads) return;
  auto& own = words.control->lane_of[Memory::thread_hash()];
  if (own.load(hint_order) != 0) return;
  const std::size_t turn = words.control->lanes_given.fetch_add(1, hint_order);
  own.store(static_cast<unsigned char>(turn | 0x80U), hint_order);
}

// Lanes begin their searches far apart: at the two ends, then the middle, then in between. Each
// hexadecimal digit is one lane's eighths of the way.
constexpr std::size_t home_leaf(std::size_t lane, std::size_t last_leaf) noexcept {
  return last_leaf * (0x53162480U >> 4 * lane & 15U) / 8;
}

}  // namespace hardcap::detail
