// The words of a bitmap. They hold no pointer, and all-zero bytes are their first state. A pool in
// a shared segment stores them as they are here: a change needs a new pool format and a migration.
#pragma once

#include <array>

#include <hardcap/block/bitmap/summary.hpp>
#include <hardcap/platform/thread_identity.hpp>

namespace hardcap::detail {

// The lanes, the control block, the leaves and the nodes lie in this order. A group's leaves fill
// two cache lines, which processors tend to fetch together.
template <class Cells, std::size_t GroupLeaves = 16>
struct bitmap_memory {
  using cells = Cells;
  template <class T>
  using cell = typename Cells::template cell<T>;
  using word = typename Cells::word;
  using widest = std::uint64_t;

  static constexpr std::size_t group_leaves = GroupLeaves;

  // Read by every call, and seldom written.
  struct alignas(cache_line) control_block {
    // The blocks below this have been in use.
    cell<std::size_t> high_water;
    // Odd once a claim has announced itself. It only rises.
    cell<widest> survey;
    // How often a leaf's count of claims has wrapped.
    cell<std::size_t> carries;
    // The blocks below the high-water mark whose first use was no counted claim.
    cell<std::size_t> uncounted;
    cell<std::size_t> lanes_given;
    // By the hash of a thread's identity. Zero until it has been given one.
    std::array<cell<unsigned char>, identity_hashes> lane_of;
  };

  // Where a thread works. What it writes keeps clear of what others read.
  struct alignas(cache_line) lane {
    cell<std::size_t> hint;
    cell<widest> cover;
  };

  static constexpr std::size_t groups_for(std::size_t blocks) noexcept {
    return divide_up(blocks, halves<Cells>::width * GroupLeaves);
  }
  static constexpr std::size_t lanes_for(std::size_t blocks) noexcept {
    return blocks < 128 ? 1 : blocks < 1024 ? 2 : 8;
  }
  static constexpr std::size_t bytes_for(std::size_t blocks) noexcept {
    return align_up(
        nodes_offset(blocks) + summary<Cells>::nodes_for(groups_for(blocks)) * sizeof(word),
        cache_line);
  }

  // `start` is aligned to a cache line.
  static bitmap_memory at(unsigned char* start, std::size_t blocks) noexcept {
    return {reinterpret_cast<control_block*>(start + leaves_offset(blocks)) - 1,
            reinterpret_cast<lane*>(start),
            reinterpret_cast<cell<word>*>(start + nodes_offset(blocks)), lanes_for(blocks) - 1};
  }

  static std::size_t thread_hash() noexcept { return hash_of_identity(thread_identity()); }

  cell<word>* leaves() const noexcept { return reinterpret_cast<cell<word>*>(control + 1); }

  control_block* control;
  lane* lanes;
  cell<word>* nodes;
  std::size_t lane_mask;

 private:
  static constexpr std::size_t leaves_offset(std::size_t blocks) noexcept {
    return lanes_for(blocks) * sizeof(lane) + sizeof(control_block);
  }
  static constexpr std::size_t nodes_offset(std::size_t blocks) noexcept {
    return leaves_offset(blocks) + groups_for(blocks) * GroupLeaves * sizeof(word);
  }
};

}  // namespace hardcap::detail
