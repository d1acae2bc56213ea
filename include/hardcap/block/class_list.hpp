// A list of size classes: its rules, and which class a size belongs to.
#pragma once

#include <algorithm>
#include <array>
#include <type_traits>

#include <hardcap/core/bits.hpp>
#include <hardcap/core/config.hpp>

namespace hardcap {

/// A size class: N blocks of S bytes.
template <std::size_t N, std::size_t S>
struct blocks {
  static constexpr std::size_t count = N;
  static constexpr std::size_t size = S;
};

/// Put this before the classes to let a full class borrow from the larger ones.
struct spill_upward {};

namespace detail {

template <class T>
inline constexpr bool is_size_class = false;
template <std::size_t N, std::size_t S>
inline constexpr bool is_size_class<blocks<N, S>> = true;

template <std::size_t Count>
constexpr bool is_ascending(const std::array<std::size_t, Count>& sizes) noexcept {
  for (std::size_t index = 1; index < Count; ++index) {
    if (sizes[index] <= sizes[index - 1]) return false;
  }
  return true;
}

template <std::size_t Count>
constexpr std::size_t count_below(const std::array<std::size_t, Count>& sizes,
                                  std::size_t bytes) noexcept {
  std::size_t below = 0;
  for (const std::size_t size : sizes) below += size < bytes ? 1 : 0;
  return below;
}

template <class... Classes>
class class_list {
  static_assert(sizeof...(Classes) >= 1, "hardcap: list at least one size class, as blocks<N, S>");
  static_assert(sizeof...(Classes) <= 255, "hardcap: list at most 255 size classes");
  static_assert((is_size_class<Classes> && ...),
                "hardcap: each size class must be a blocks<N, S>, and spill_upward comes first");

 public:
  static constexpr std::size_t count = sizeof...(Classes);
  HARDCAP_DETAIL_HIDDEN static constexpr std::array<std::size_t, count> sizes{Classes::size...};
  HARDCAP_DETAIL_HIDDEN static constexpr std::array<std::size_t, count> block_counts{
      Classes::count...};
  static_assert(is_ascending(sizes),
                "hardcap: list the size classes by strictly increasing block size S");

  // The first class whose blocks hold `bytes`, or `count`. A table serves small sizes, and one
  // branch-free pass over the list the rest.
  static std::size_t first_holding(std::size_t bytes) noexcept {
    if (HARDCAP_DETAIL_LIKELY(bytes <= table_limit)) return table[(bytes + step - 1) / step];
    return count_below(sizes, bytes);
  }

 private:
  // Every class boundary is a multiple of the step, so one entry never spans two classes.
  static constexpr std::size_t step =
      std::min({page_alignment, natural_alignment(Classes::size)...});
  static constexpr std::size_t table_limit =
      std::min(std::max({std::size_t{0}, Classes::size...}), 256 * step);
  HARDCAP_DETAIL_HIDDEN static constexpr auto table = [] {
    std::array<unsigned char, table_limit / step + 1> entries{};
    for (std::size_t index = 0; index < entries.size(); ++index) {
      entries[index] = static_cast<unsigned char>(count_below(sizes, index * step));
    }
    return entries;
  }();
};

}  // namespace detail
}  // namespace hardcap
