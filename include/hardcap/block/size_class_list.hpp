// How a user describes size classes, at compile time or at run time, and how much memory the blocks
// of such a list take.
#pragma once

#include <algorithm>
#include <initializer_list>
#include <iterator>

#include <hardcap/base/bits.hpp>

namespace hardcap {

/// A size class that is chosen at compile time: `N` blocks of `S` bytes. It is a template argument
/// of `size_class_resource`.
///
/// @code
/// hardcap::size_class_resource<hardcap::blocks<64, 32>, hardcap::blocks<8, 256>> heap;
/// @endcode
template <std::size_t N, std::size_t S>
struct blocks {
  /// The number of blocks, `N`.
  static constexpr std::size_t count = N;
  /// The size of each block in bytes, `S`.
  static constexpr std::size_t size = S;
};

/// A size class that is chosen at run time: `count` blocks of `size` bytes.
///
/// @code
/// const std::vector<hardcap::size_class> classes{{500, 32}, {20, 1024}};  // count, size
/// std::vector<char> buffer(hardcap::block_buffer_size(classes));
/// @endcode
struct size_class {
  /// The number of blocks.
  std::size_t count;
  /// The size of each block in bytes.
  std::size_t size;
};

/// An option that goes before a list of size classes. With it, a request whose class is full takes
/// a block from the next larger class that has one free and is aligned enough. Without it, that
/// request is refused.
///
/// @code
/// using hardcap::blocks;
/// hardcap::size_class_resource<hardcap::spill_upward, blocks<1, 32>, blocks<8, 256>> heap;
/// assert(heap.try_allocate(20) != nullptr && heap.try_allocate(20) != nullptr);
/// @endcode
struct spill_upward {};

/// A parameter type that accepts a braced list, an array or a vector of `size_class`. Like
/// `std::string_view` it copies nothing, so it must not outlive the classes that it refers to.
///
/// Failure: none; the function that receives the list checks it.
/// Cost: constant. Threads: any.
///
/// @code
/// std::vector<char> buffer(hardcap::block_buffer_size({{2, 32}, {3, 64}}));
/// hardcap::block_classes_resource heap{
///     buffer.data(), buffer.size(), {hardcap::spill_upward{}, {{2, 32}, {3, 64}}}};
/// @endcode
class size_class_list {
 public:
  // NOLINTBEGIN(google-explicit-constructor): callers pass a list or a container as it is.

  /// Refers to a braced list of classes, such as `{{500, 32}, {20, 1024}}`.
  ///
  /// Failure: none. Cost: constant. Threads: any.
  constexpr size_class_list(std::initializer_list<size_class> listed) noexcept
      : size_class_list{listed.begin(), listed.size(), false} {}

  /// Refers to the elements of an array, a vector or another contiguous container of `size_class`.
  ///
  /// Failure: none. Cost: constant. Threads: any.
  template <class Classes, class = decltype(std::data(std::declval<const Classes&>()))>
  constexpr size_class_list(const Classes& listed) noexcept
      : size_class_list{std::data(listed), std::size(listed), false} {}
  // NOLINTEND(google-explicit-constructor)

  /// Refers to the classes of `listed`, and lets a request whose class is full use a larger class.
  ///
  /// Failure: none. Cost: constant. Threads: any.
  constexpr size_class_list(spill_upward /*option*/, size_class_list listed) noexcept
      : size_class_list{listed.first_, listed.size_, true} {}

  /// A pointer to the first size class.
  ///
  /// Failure: none. Cost: constant. Threads: any.
  constexpr const size_class* begin() const noexcept { return first_; }

  /// A pointer just past the last size class.
  ///
  /// Failure: none. Cost: constant. Threads: any.
  constexpr const size_class* end() const noexcept { return first_ + size_; }

  /// The number of size classes.
  ///
  /// Failure: none. Cost: constant. Threads: any.
  constexpr std::size_t size() const noexcept { return size_; }

  /// Whether the list was made with `spill_upward`.
  ///
  /// Failure: none. Cost: constant. Threads: any.
  constexpr bool spills() const noexcept { return spills_; }

 private:
  constexpr size_class_list(const size_class* first, std::size_t size, bool spills) noexcept
      : first_{first}, size_{size}, spills_{spills} {}

  const size_class* first_;
  std::size_t size_;
  bool spills_;
};

namespace detail {

// class_tables stores the index of a class in one byte.
HARDCAP_DETAIL_HIDDEN inline constexpr std::size_t most_classes = 255;
// The most blocks in one pool. The bitmap for many cores has 32 blocks to a leaf, and stores the
// number of a pending leaf in 31 bits.
HARDCAP_DETAIL_HIDDEN inline constexpr std::size_t most_blocks =
    static_cast<std::size_t>(std::min<std::uint64_t>(std::uint64_t{1} << 36U, size_max / 4));

constexpr std::size_t arena_alignment(size_class_list listed) noexcept {
  std::size_t largest = 1;
  for (const size_class& each : listed) largest = std::max(largest, natural_alignment(each.size));
  return largest;
}

// The bytes that the blocks of all classes take, when the classes lie in order and each starts at
// its own alignment. Returns size_max if that is too much to address.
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
