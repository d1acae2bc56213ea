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
// The largest alignment that a heap gives its own storage.
HARDCAP_DETAIL_HIDDEN inline constexpr std::size_t page_alignment = 4096;
HARDCAP_DETAIL_HIDDEN inline constexpr std::size_t cache_line = 64;

// A cast that narrows on some targets. Written out, it would draw -Wuseless-cast on the others.
template <class To, class From>
constexpr To narrow(From value) noexcept {
  return static_cast<To>(value);
}

// `value` is not zero.
template <class Unsigned>
constexpr unsigned lowest_bit_index(Unsigned value) noexcept {
  if constexpr (sizeof(Unsigned) <= sizeof(unsigned)) {
    return static_cast<unsigned>(__builtin_ctz(value));
  } else {
    return static_cast<unsigned>(__builtin_ctzll(value));
  }
}

// `value` is not zero.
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

// `count` is at most the width of the type.
template <class Unsigned>
constexpr Unsigned first_bits_of(std::size_t count) noexcept {
  constexpr std::size_t width = std::numeric_limits<Unsigned>::digits;
  return count == 0
             ? 0
             : static_cast<Unsigned>(std::numeric_limits<Unsigned>::max() >> (width - count));
}

constexpr bool is_power_of_two(std::size_t value) noexcept {
  return value != 0 && (value & (value - 1)) == 0;
}

// The largest power of two that divides `value`, up to a page.
constexpr std::size_t natural_alignment(std::size_t value) noexcept {
  return std::size_t{1} << lowest_bit_index(value | page_alignment);
}

// Whether `alignment` is a power of two no larger than `limit`, which is one. A single branch.
constexpr bool divides_alignment(std::size_t alignment, std::size_t limit) noexcept {
  return ((alignment - 1) & (alignment | (0 - limit))) == 0;
}

constexpr std::size_t divide_up(std::size_t value, std::size_t divisor) noexcept {
  return value / divisor + (value % divisor != 0 ? 1 : 0);
}

// The distance from `value` up to a multiple of `alignment`, which is a power of two.
constexpr std::size_t padding_for(std::size_t value, std::size_t alignment) noexcept {
  return (0 - value) & (alignment - 1);
}

constexpr std::size_t align_up(std::size_t value, std::size_t alignment) noexcept {
  return (value + (alignment - 1)) & (0 - alignment);
}

// No heap can serve size_max bytes, so a size that saturates is refused and never wraps.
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

inline unsigned char* aligned_start(memory_range range, std::size_t alignment) noexcept {
  return static_cast<unsigned char*>(range.start) + padding_for(address_of(range.start), alignment);
}

template <class T = void>
T* pointer_at(std::uintptr_t address) noexcept {
  return reinterpret_cast<T*>(address);  // NOLINT(performance-no-int-to-ptr)
}

// Wraps to a huge value below `base`, so that one comparison checks both ends of a range.
inline std::size_t offset_from(const void* base, const void* pointer) noexcept {
  return address_of(pointer) - address_of(base);
}

}  // namespace hardcap::detail
