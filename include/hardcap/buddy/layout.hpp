// Where a buddy heap keeps its blocks and its bookkeeping. tree.hpp has the algorithm.
//
// A block has no header, so that a request for a power of two costs exactly that. Its size and
// state are in a separate array of tags instead:
//
//     | the arena: unit 0 | unit 1 | ... | unit n-1 | the tags: one byte for each unit |
//
// A unit is the smallest block, `min_block` bytes, and a block of order k is 2^k units. Positions
// are indices of units and never pointers, so that processes can map one heap at different
// addresses.
#pragma once

#include <array>

#include <hardcap/base/bits.hpp>
#include <hardcap/base/config.hpp>

namespace hardcap::detail {

// The smallest size of a unit, in bytes. A free block must hold two links.
HARDCAP_DETAIL_HIDDEN inline constexpr std::size_t smallest_unit = 16;
// The index that stands for no unit, as at the end of a free list.
HARDCAP_DETAIL_HIDDEN inline constexpr std::size_t no_unit = size_max;
// The number of orders: enough for the whole address space in units of 16 bytes.
HARDCAP_DETAIL_HIDDEN inline constexpr unsigned order_count =
    std::numeric_limits<std::size_t>::digits - 4;

// A tag holds a state in its two high bits, and an order in the rest. Each block has one tag that
// is not `none`. A free block's is at its first unit. A used block's is at the unit whose address
// the allocation returned, which is the first unless the block was padded for alignment.
struct HARDCAP_DETAIL_HIDDEN buddy_tag {
  static constexpr unsigned char none = 0;
  static constexpr unsigned char free = 0x40;
  static constexpr unsigned char used = 0x80;

  static unsigned char of(unsigned char state, unsigned order) noexcept {
    return static_cast<unsigned char>(state | order);
  }
  static unsigned order(unsigned char tag) noexcept { return tag & 0x3FU; }
  static bool is_used(unsigned char tag) noexcept { return (tag & 0xC0U) == used; }
};

// The heap's counters and the heads of its free lists. It is part of the shared segment format, so
// it holds no pointer and its layout is frozen.
struct buddy_state {
  std::uint64_t allocations;
  std::uint64_t total_bytes;
  std::uint64_t rounding_bytes;
  std::size_t live_blocks;
  std::size_t peak_blocks;
  std::size_t live_bytes;
  std::size_t peak_bytes;
  std::size_t largest_request;
  // Bit k is set if the free list of order k is not empty.
  std::size_t orders_with_free_blocks;
  std::array<std::size_t, order_count> first_free;
};

// Where the arena and the tags lie in this process, and the arithmetic on positions in them.
struct buddy_layout {
  // Fits as many units and their tags as possible into a buffer. The result has no units if the
  // buffer is null or too small.
  static buddy_layout within(void* buffer, std::size_t bytes, unsigned unit_shift) noexcept {
    const std::size_t unit = std::size_t{1} << unit_shift;
    const std::size_t skipped = padding_for(address_of(buffer), unit);
    if (buffer == nullptr || bytes < skipped) return {};
    auto* start = static_cast<unsigned char*>(buffer) + skipped;
    const std::size_t count = (bytes - skipped) / (unit + 1);
    // The origin is the first address in the arena with the best alignment, up to that of a page.
    std::size_t alignment = page_alignment;
    while (alignment > 1 && padding_for(address_of(start), alignment) >= count * unit) {
      alignment /= 2;
    }
    return {start, start + count * unit, count,
            padding_for(address_of(start), alignment) >> unit_shift, unit_shift};
  }

  std::size_t bytes_of(unsigned order) const noexcept {
    return std::size_t{1} << (unit_shift + order);
  }
  std::size_t capacity() const noexcept { return units << unit_shift; }
  unsigned char* address(std::size_t unit) const noexcept { return arena + (unit << unit_shift); }
  bool owns(const void* pointer) const noexcept { return offset_from(arena, pointer) < capacity(); }

  // The first unit of the block of `order` that contains the given unit. For a position before the
  // origin the difference wraps around, and the same bit arithmetic holds.
  std::size_t start_of(std::size_t unit, unsigned order) const noexcept {
    return ((unit - origin) >> order << order) + origin;
  }

  // A block's buddy is the other half of the block of the next order. It may lie outside the arena.
  std::size_t buddy_of(std::size_t unit, unsigned order) const noexcept {
    return ((unit - origin) ^ (std::size_t{1} << order)) + origin;
  }

  // Whether a block of `order` that starts at the given unit lies within the arena.
  bool holds_block(std::size_t unit, unsigned order) const noexcept {
    return order < order_count && unit < units && (std::size_t{1} << order) <= units - unit;
  }

  // The alignment of the origin's address. Every block of at least that size is as well aligned.
  std::size_t origin_alignment() const noexcept {
    const std::uintptr_t at = address_of(arena) + (origin << unit_shift);
    return at & (0 - at);
  }

  // The size of the largest block in an empty heap. No block crosses the origin.
  std::size_t largest_block() const noexcept {
    return units == 0 ? 0 : bytes_of(floor_log2(origin > units - origin ? origin : units - origin));
  }

  unsigned char* arena = nullptr;
  unsigned char* tags = nullptr;
  std::size_t units = 0;
  // The unit from which blocks are aligned: a block of order k starts a multiple of 2^k units
  // before or after it. It need not be unit 0, so a buffer at any address gives well-aligned
  // blocks.
  std::size_t origin = 0;
  // The logarithm of a unit's size in bytes.
  unsigned unit_shift = 0;
};

}  // namespace hardcap::detail
