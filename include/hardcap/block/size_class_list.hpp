// Size classes, as types and as values, and the memory that their blocks take.
#pragma once

#include <algorithm>
#include <initializer_list>
#include <iterator>

#include <hardcap/base/bits.hpp>

namespace hardcap {

/// A size class: N blocks of S bytes.
template <std::size_t N, std::size_t S>
struct blocks {
  static constexpr std::size_t count = N;
  static constexpr std::size_t size = S;
};

/// The same, chosen at run time.
struct size_class {
  std::size_t count;
  std::size_t size;
};

/// Put this before the classes to let a full class borrow from the larger ones.
struct spill_upward {};

/// An argument that refers to a braced list, an array or a vector of size_class, and copies
/// nothing.
class size_class_list {
 public:
  // NOLINTBEGIN(google-explicit-constructor): it stands for any of these.
  constexpr size_class_list(std::initializer_list<size_class> listed) noexcept
      : size_class_list{listed.begin(), listed.size(), false} {}
  template <class Classes, class = decltype(std::data(std::declval<const Classes&>()))>
  constexpr size_class_list(const Classes& listed) noexcept
      : size_class_list{std::data(listed), std::size(listed), false} {}
  // NOLINTEND(google-explicit-constructor)
  constexpr size_class_list(spill_upward /*option*/, size_class_list listed) noexcept
      : size_class_list{listed.first_, listed.size_, true} {}

  constexpr const size_class* begin() const noexcept { return first_; }
  constexpr const size_class* end() const noexcept { return first_ + size_; }
  constexpr std::size_t size() const noexcept { return size_; }
  constexpr bool spills() const noexcept { return spills_; }

 private:
  constexpr size_class_list(const size_class* first, std::size_t size, bool spills) noexcept
      : first_{first}, size_{size}, spills_{spills} {}

  const size_class* first_;
  std::size_t size_;
  bool spills_;
};

namespace detail {

HARDCAP_DETAIL_HIDDEN inline constexpr std::size_t most_classes = 255;
// The bitmap names a leaf in 31 bits.
HARDCAP_DETAIL_HIDDEN inline constexpr std::size_t most_blocks =
    static_cast<std::size_t>(std::min<std::uint64_t>(std::uint64_t{1} << 36U, size_max / 4));

constexpr std::size_t arena_alignment(size_class_list listed) noexcept {
  std::size_t largest = 1;
  for (const size_class& each : listed) largest = std::max(largest, natural_alignment(each.size));
  return largest;
}

// The classes lie in order, each at its own alignment. size_max if that is too much to address.
constexpr std::size_t arena_bytes(size_class_list listed) noexcept {
  std::size_t bytes = 0;
  for (const size_class& each : listed) {
    bytes = saturating_add(align_up(bytes, natural_alignment(each.size)),
                           saturating_multiply(each.count, each.size));
    if (bytes > size_max / 4 || each.count > most_blocks) return size_max;
  }
  return bytes;
}

constexpr bool is_ascending(size_class_list listed) noexcept {
  for (const size_class* each = listed.begin(); listed.end() - each > 1; ++each) {
    if (each[1].size <= each->size) return false;
  }
  return true;
}

}  // namespace detail
}  // namespace hardcap
