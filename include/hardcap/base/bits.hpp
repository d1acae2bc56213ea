// Integer and address arithmetic.
#pragma once

#include <cstddef>
#include <cstdint>
#include <limits>

#include <hardcap/base/config.hpp>

namespace hardcap::detail {

HARDCAP_DETAIL_HIDDEN inline constexpr std::size_t size_max =
    std::numeric_limits<std::size_t>::max();
HARDCAP_DETAIL_HIDDEN inline constexpr std::size_t default_alignment = alignof(std::max_align_t);
// The page size that hardcap assumes at compile time, and the largest alignment that a heap gives
// its own storage. The system's real page size may be larger: see page_size().
HARDCAP_DETAIL_HIDDEN inline constexpr std::size_t page_alignment = 4096;
HARDCAP_DETAIL_HIDDEN inline constexpr std::size_t cache_line = 64;

// A static_cast for conversions that narrow on some targets only. Writing the cast in place would
// draw -Wuseless-cast on the other targets.
template <class To, class From>
constexpr To narrow(From value) noexcept {
  return static_cast<To>(value);
}

// Returns the index of the lowest set bit. `value` must not be zero.
template <class Unsigned>
constexpr unsigned lowest_bit_index(Unsigned value) noexcept {
  if constexpr (sizeof(Unsigned) <= sizeof(unsigned)) {
    return static_cast<unsigned>(__builtin_ctz(value));
  } else {
    return static_cast<unsigned>(__builtin_ctzll(value));
  }
}

// Returns the index of the highest set bit. `value` must not be zero.
template <class Unsigned>
constexpr unsigned floor_log2(Unsigned value) noexcept {
  if constexpr (sizeof(Unsigned) <= sizeof(unsigned)) {
    return 31U - static_cast<unsigned>(__builtin_clz(value));
  } else {
    return 63U ^ static_cast<unsigned>(__builtin_clzll(value));
  }
}

constexpr unsigned ceil_log2(std::uint64_t value) noexcept {
  return value <= 1 ? 0 : floor_log2(value - 1) + 1;
}

constexpr unsigned count_bits(std::uint64_t value) noexcept {
  return static_cast<unsigned>(__builtin_popcountll(value));
}

// Returns a word whose lowest `count` bits are set. `count` may be anything from zero to the width
// of the type.
template <class Unsigned>
constexpr Unsigned low_bits_mask(std::size_t count) noexcept {
  constexpr std::size_t width = std::numeric_limits<Unsigned>::digits;
  return count == 0
             ? 0
             : static_cast<Unsigned>(std::numeric_limits<Unsigned>::max() >> (width - count));
}

constexpr bool is_power_of_two(std::size_t value) noexcept {
  return value != 0 && (value & (value - 1)) == 0;
}

// Returns the largest power of two that divides `value`, but at most page_alignment.
constexpr std::size_t natural_alignment(std::size_t value) noexcept {
  return std::size_t{1} << lowest_bit_index(value | page_alignment);
}

// Returns whether `alignment` is a power of two and at most `limit`, which must be a power of two.
// Both conditions are folded into one comparison, so that a fast path needs only one branch.
constexpr bool divides_alignment(std::size_t alignment, std::size_t limit) noexcept {
  return ((alignment - 1) & (alignment | (0 - limit))) == 0;
}

constexpr std::size_t divide_up(std::size_t value, std::size_t divisor) noexcept {
  return value / divisor + (value % divisor != 0 ? 1 : 0);
}

// Returns the distance from `value` up to a multiple of `alignment`, which must be a power of two.
constexpr std::size_t padding_for(std::size_t value, std::size_t alignment) noexcept {
  return (0 - value) & (alignment - 1);
}

constexpr std::size_t align_up(std::size_t value, std::size_t alignment) noexcept {
  return (value + (alignment - 1)) & (0 - alignment);
}

// The saturating functions return size_max on overflow. No heap can serve that many bytes, so an
// overflowing size is refused instead of wrapping around to a small one.
constexpr std::size_t saturating_add(std::size_t left, std::size_t right) noexcept {
  return left > size_max - right ? size_max : left + right;
}

constexpr std::size_t saturating_multiply(std::size_t left, std::size_t right) noexcept {
  return right != 0 && left > size_max / right ? size_max : left * right;
}

struct memory_range {
  void* start;
  std::size_t bytes;
};

inline std::uintptr_t address_of(const void* pointer) noexcept {
  return reinterpret_cast<std::uintptr_t>(pointer);
}

// Returns the first aligned address at or after the start of `range`. It may lie past the end.
inline unsigned char* aligned_start(memory_range range, std::size_t alignment) noexcept {
  return static_cast<unsigned char*>(range.start) + padding_for(address_of(range.start), alignment);
}

template <class T = void>
T* pointer_at(std::uintptr_t address) noexcept {
  return reinterpret_cast<T*>(address);  // NOLINT(performance-no-int-to-ptr)
}

// Returns `pointer - base` in bytes. For a pointer below `base` the result wraps around to a huge
// value, so one comparison with a range's size checks both of its ends.
inline std::size_t offset_from(const void* base, const void* pointer) noexcept {
  return address_of(pointer) - address_of(base);
}

}  // namespace hardcap::detail
