// Diagnostics that walk a whole buddy heap and change nothing: the report of its free blocks, and
// the integrity check.
#pragma once

#include <iosfwd>

#include <hardcap/buddy/free_lists.hpp>

namespace hardcap {

/// A snapshot of a buddy heap's free blocks, as `free_blocks()` returns it. It shows how fragmented
/// the heap is, and can be printed with `<<`.
///
/// @code
/// hardcap::static_buddy_resource<4096> buddy;
/// std::pmr::vector<char> text(1000, &buddy);
/// const hardcap::free_block_report report = buddy.free_blocks();
/// assert(report.free_bytes == 3072 && report.largest_free_block == 2048);
/// @endcode
struct free_block_report {
  /// `count_by_order[k]` is the number of free blocks of `min_block << k` bytes.
  std::array<std::size_t, detail::order_count> count_by_order{};

  /// The size of the heap's smallest block, in bytes.
  std::size_t min_block = 0;

  /// The total size of all free blocks, in bytes.
  std::size_t free_bytes = 0;

  /// The size of the largest free block in bytes, or zero if none is free.
  std::size_t largest_free_block = 0;

  /// The fraction of the free bytes that lies outside the largest free block, from 0 to 1. It is 0
  /// if nothing is free.
  ///
  /// Failure: none. Cost: constant. Threads: any.
  double fragmentation() const noexcept {
    if (free_bytes == 0) return 0;
    return 1 - static_cast<double>(largest_free_block) / static_cast<double>(free_bytes);
  }
};

template <class Traits>
std::basic_ostream<char, Traits>& operator<<(std::basic_ostream<char, Traits>& out,
                                             const free_block_report& report) {
  for (unsigned order = 0; order < report.count_by_order.size(); ++order) {
    if (report.count_by_order[order] == 0) continue;
    out << "order " << order << ": " << report.count_by_order[order] << " free of "
        << (report.min_block << order) << " bytes\n";
  }
  return out << report.free_bytes << " bytes free, largest block " << report.largest_free_block
             << ", fragmentation " << static_cast<unsigned>(report.fragmentation() * 100) << "%\n";
}

namespace detail {

// The caller holds the mutex. A damaged list is left out.
template <class Storage>
free_block_report list_free_blocks(const Storage& storage) noexcept {
  const buddy_layout layout = storage.layout();
  free_block_report report;
  report.min_block = layout.bytes_of(0);
  for (unsigned order = 0; order < order_count; ++order) {
    const std::size_t count = free_lists<Storage>{storage, layout}.length(order);
    if (count == 0 || count == no_unit) continue;
    report.count_by_order[order] = count;
    report.largest_free_block = layout.bytes_of(order);
    report.free_bytes += count * layout.bytes_of(order);
  }
  return report;
}

// Whether the blocks tile the arena, no two free buddies are left unmerged, the lists hold exactly
// the free blocks, and the counters agree. It is safe whatever the tags and links contain. The
// caller holds the mutex.
template <class Storage>
bool is_sound(const Storage& storage) noexcept {
  const buddy_state& state = storage.state();
  const buddy_layout layout = storage.layout();
  const free_lists<Storage> lists{storage, layout};
  std::array<std::size_t, order_count> free_blocks{};
  std::size_t live_blocks = 0;
  std::size_t live_bytes = 0;
  std::size_t next_start = 0;
  for (std::size_t unit = 0; unit < layout.units; ++unit) {
    const unsigned char tag = layout.tags[unit];
    if (tag == buddy_tag::none) continue;
    const unsigned order = buddy_tag::order(tag);
    if (!layout.holds_block(next_start, order) || layout.start_of(unit, order) != next_start)
      return false;
    if (buddy_tag::is_used(tag)) {
      ++live_blocks;
      live_bytes += layout.bytes_of(order);
    } else if (lists.is_free(next_start, order) &&
               !lists.is_free(layout.buddy_of(unit, order), order)) {
      ++free_blocks[order];
    } else {
      return false;
    }
    next_start += std::size_t{1} << order;
  }
  std::size_t orders = 0;
  for (unsigned order = 0; order < order_count; ++order) {
    if (lists.length(order) != free_blocks[order]) return false;
    orders |= std::size_t{free_blocks[order] != 0} << order;
  }
  return next_start == layout.units && orders == state.orders_with_free_blocks &&
         live_blocks == state.live_blocks && live_bytes == state.live_bytes;
}

}  // namespace detail
}  // namespace hardcap
