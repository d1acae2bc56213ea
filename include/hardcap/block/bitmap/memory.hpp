// The memory layout of the bitmap for many cores. doc/internals/bitmap.md draws it, under "Layout",
// and bitmap.hpp has the algorithm.
//
// The memory holds no pointer, and all-zero bytes are its initial state. A pool in a shared segment
// stores it exactly like this, so any change needs a new pool format and a migration.
#pragma once

#include <array>

#include <hardcap/block/bitmap/summary.hpp>
#include <hardcap/platform/thread_identity.hpp>

namespace hardcap::detail {

// Pointers to the parts of that memory, which lie in this order: the shards, the control block, the
// leaves and the summary's nodes. A group's leaves fill two cache lines, since processors tend to
// fetch lines in pairs.
template <class Cells, std::size_t GroupLeaves = 16>
struct bitmap_memory {
  using cells = Cells;
  template <class T>
  using cell = typename Cells::template cell<T>;
  using word = typename Cells::word;
  using wide_word = std::uint64_t;

  static constexpr std::size_t group_leaves = GroupLeaves;

  // The state of the whole bitmap. Every call reads it, but few write it.
  struct alignas(cache_line) control_block {
    // The high-water mark: the blocks below it have been claimed at least once, and no others have.
    cell<std::size_t> high_water;
    // Tells a search whether a claim may have overlapped it. A claim makes it odd, and a search
    // that found nothing makes it even again. It only rises.
    cell<wide_word> search_epoch;
    // How often any leaf's count of claims has wrapped around.
    cell<std::size_t> carries;
    // Raising the high-water mark counts as a claim, except for these blocks, which went into a
    // batch. A thread cache counts its own allocations.
    cell<std::size_t> uncounted;
    // How many times a shard has been assigned. They are assigned in turn.
    cell<std::size_t> shards_given;
    // Each thread's shard, indexed by the hash of its identity. Zero means none yet.
    std::array<cell<unsigned char>, identity_hashes> shard_of;
  };

  // What a thread writes on nearly every call. Each shard has a cache line to itself, so that those
  // writes do not slow other threads down.
  struct alignas(cache_line) shard_state {
    // The leaf that the next claim tries first. Any leaf is a valid hint.
    cell<std::size_t> hint;
    // A leaf that may have free blocks which the summary does not show yet. bitmap.hpp packs a
    // sticky bit and a version in with it.
    cell<wide_word> pending;
  };

  static constexpr std::size_t groups_for(std::size_t blocks) noexcept {
    return divide_up(blocks, halves<Cells>::width * GroupLeaves);
  }
  static constexpr std::size_t shards_for(std::size_t blocks) noexcept {
    return blocks < 128 ? 1 : blocks < 1024 ? 2 : 8;
  }
  static constexpr std::size_t bytes_for(std::size_t blocks) noexcept {
    return align_up(
        nodes_offset(blocks) + summary<Cells>::nodes_for(groups_for(blocks)) * sizeof(word),
        cache_line);
  }

  // Finds the parts in the memory at `start`, which must be aligned to a cache line.
  static bitmap_memory at(unsigned char* start, std::size_t blocks) noexcept {
    return {reinterpret_cast<control_block*>(start + leaves_offset(blocks)) - 1,
            reinterpret_cast<shard_state*>(start),
            reinterpret_cast<cell<word>*>(start + nodes_offset(blocks)), shards_for(blocks) - 1};
  }

  static std::size_t thread_hash() noexcept { return hash_of_identity(thread_identity()); }

  cell<word>* leaves() const noexcept { return reinterpret_cast<cell<word>*>(control + 1); }

  control_block* control;
  shard_state* shards;
  cell<word>* nodes;
  // The number of shards, which is a power of two, minus one.
  std::size_t shard_mask;

 private:
  static constexpr std::size_t leaves_offset(std::size_t blocks) noexcept {
    return shards_for(blocks) * sizeof(shard_state) + sizeof(control_block);
  }
  static constexpr std::size_t nodes_offset(std::size_t blocks) noexcept {
    return leaves_offset(blocks) + groups_for(blocks) * GroupLeaves * sizeof(word);
  }
};

}  // namespace hardcap::detail
