// Where a buddy heap keeps what. An atom is the smallest block; a block of order k is 2^k atoms.
#pragma once

#include <array>

#include <hardcap/base/bits.hpp>
#include <hardcap/base/config.hpp>

namespace hardcap::detail {

HARDCAP_DETAIL_HIDDEN inline constexpr std::size_t smallest_atom = 16;
HARDCAP_DETAIL_HIDDEN inline constexpr std::size_t no_atom = size_max;
HARDCAP_DETAIL_HIDDEN inline constexpr unsigned order_count =
    std::numeric_limits<std::size_t>::digits - 4;

// One byte for each atom. It is zero except at the first atom of a free block, and at the atom
// whose address an allocation returned.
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

// Holds no pointer. It is part of the shared segment format, so its layout is frozen.
struct buddy_state {
  std::uint64_t allocations;
  std::uint64_t total_bytes;
  std::uint64_t rounding_bytes;
  std::size_t live_blocks;
  std::size_t peak_blocks;
  std::size_t live_bytes;
  std::size_t peak_bytes;
  std::size_t largest_request;
  // Bit k is set if the list of order k is not empty.
  std::size_t orders_with_free_blocks;
  std::array<std::size_t, order_count> first_free;
};

// One process's view of the memory.
struct buddy_layout {
  // The atoms first, and their tags after them.
  static buddy_layout within(void* buffer, std::size_t bytes, unsigned atom_shift) noexcept {
    const std::size_t atom = std::size_t{1} << atom_shift;
    const std::size_t skipped = padding_for(address_of(buffer), atom);
    if (buffer == nullptr || bytes < skipped) return {};
    auto* start = static_cast<unsigned char*>(buffer) + skipped;
    const std::size_t count = (bytes - skipped) / (atom + 1);
    // The best-aligned address in the arena, up to a page.
    std::size_t alignment = page_alignment;
    while (alignment > 1 && padding_for(address_of(start), alignment) >= count * atom) {
      alignment /= 2;
    }
    return {start, start + count * atom, count,
            padding_for(address_of(start), alignment) >> atom_shift, atom_shift};
  }

  std::size_t bytes_of(unsigned order) const noexcept {
    return std::size_t{1} << (atom_shift + order);
  }
  std::size_t capacity() const noexcept { return atoms << atom_shift; }
  unsigned char* address(std::size_t atom) const noexcept { return arena + (atom << atom_shift); }
  bool owns(const void* pointer) const noexcept { return offset_from(arena, pointer) < capacity(); }

  // Blocks are aligned to their size relative to the origin. Positions before it wrap to negative
  // numbers, for which the same bit arithmetic holds.
  std::size_t start_of(std::size_t atom, unsigned order) const noexcept {
    return ((atom - origin) >> order << order) + origin;
  }
  std::size_t buddy_of(std::size_t atom, unsigned order) const noexcept {
    return ((atom - origin) ^ (std::size_t{1} << order)) + origin;
  }
  bool holds_block(std::size_t atom, unsigned order) const noexcept {
    return order < order_count && atom < atoms && (std::size_t{1} << order) <= atoms - atom;
  }

  // What every block that is at least this large is aligned to.
  std::size_t origin_alignment() const noexcept {
    const std::uintptr_t at = address_of(arena) + (origin << atom_shift);
    return at & (0 - at);
  }
  std::size_t largest_block() const noexcept {
    return atoms == 0 ? 0 : bytes_of(floor_log2(origin > atoms - origin ? origin : atoms - origin));
  }

  unsigned char* arena = nullptr;
  unsigned char* tags = nullptr;
  std::size_t atoms = 0;
  std::size_t origin = 0;
  unsigned atom_shift = 0;
};

}  // namespace hardcap::detail
