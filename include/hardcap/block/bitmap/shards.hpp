// Spreads threads over the shards of the bitmap for many cores, and the shards over its leaves, so
// that threads work on separate cache lines. Only speed depends on these choices: the bitmap is
// correct with any of them, even if all threads share one shard.
#pragma once

#include <hardcap/block/bitmap/memory.hpp>

namespace hardcap::detail {

// The memory order for a value that only steers a search, and so may be stale.
HARDCAP_DETAIL_HIDDEN inline constexpr std::memory_order hint_order = std::memory_order_relaxed;

// The calling thread's shard. It is shard 0 until assign_shard() has given the thread one.
template <class Memory>
std::size_t shard_number(const Memory& words) noexcept {
  return words.control->shard_of[Memory::thread_hash()].load(hint_order) & words.shard_mask;
}

// The calling thread's shard, which is assigned now if it has none. Shards are assigned in turn.
template <class Memory>
std::size_t assign_shard(const Memory& words) noexcept {
  auto& own = words.control->shard_of[Memory::thread_hash()];
  unsigned char turn = own.load(hint_order);
  if (HARDCAP_DETAIL_UNLIKELY(turn == 0)) {
    // The top bit keeps the entry from being zero, which means unassigned.
    turn = static_cast<unsigned char>(words.control->shards_given.fetch_add(1, hint_order) | 0x80U);
    own.store(turn, hint_order);
  }
  return turn & words.shard_mask;
}

// A shard's "home" is the leaf near which it prefers to find free blocks. Homes lie far apart:
// shard 0 has the first leaf, shard 1 the last, shard 2 the middle, and the others lie in between.
// Each hexadecimal digit, from the lowest up, is one shard's position in eighths of the way.
constexpr std::size_t home_leaf(std::size_t shard, std::size_t last_leaf) noexcept {
  return last_leaf * (0x53162480U >> 4 * shard & 15U) / 8;
}

}  // namespace hardcap::detail
