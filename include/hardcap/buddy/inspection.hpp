// Reads the whole structure of a buddy heap, and changes nothing. The caller holds the lock.
#pragma once

#include <iosfwd>

#include <hardcap/buddy/free_lists.hpp>

namespace hardcap {

/// A snapshot of a buddy heap's free blocks. Printable with <<.
struct free_block_report {
  /// `count_by_order[k]` blocks of `min_block << k` bytes are free.
  std::array<std::size_t, detail::order_count> count_by_order{};
  std::size_t min_block = 0;
  std::size_t free_bytes = 0;
  std::size_t largest_free_block = 0;

  /// The share of the free bytes that lies outside the largest free block, from 0 to 1.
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

template <class Storage>
free_block_report list_free_blocks(const Storage& storage) noexcept {
  const buddy_layout layout = storage.layout();
  free_block_report report;
  report.min_block = layout.bytes_of(0);
  for (unsigned order = 0; order < order_count; ++order) {
    const std::size_t count = free_lists<Storage>{storage, layout}.length(order);
    if (count == 0 || count == no_atom) continue;
    report.count_by_order[order] = count;
    report.largest_free_block = layout.bytes_of(order);
    report.free_bytes += count * layout.bytes_of(order);
  }
  return report;
}

// The blocks tile the arena, no two free buddies are unmerged, the lists hold exactly the free
// blocks, and the counters agree. Safe on any contents.
template <class Storage>
bool is_sound(const Storage& storage) noexcept {
  const buddy_state& state = storage.state();
  const buddy_layout layout = storage.layout();
  const free_lists<Storage> lists{storage, layout};
  std::array<std::size_t, order_count> free_blocks{};
  std::size_t live_blocks = 0;
  std::size_t live_bytes = 0;
  std::size_t covered = 0;
  for (std::size_t atom = 0; atom < layout.atoms; ++atom) {
    const unsigned char tag = layout.tags[atom];
    if (tag == buddy_tag::none) continue;
    const unsigned order = buddy_tag::order(tag);
    if (!layout.holds_block(covered, order) || layout.start_of(atom, order) != covered)
      return false;
    if (buddy_tag::is_used(tag)) {
      ++live_blocks;
      live_bytes += layout.bytes_of(order);
    } else if (lists.is_free(covered, order) &&
               !lists.is_free(layout.buddy_of(atom, order), order)) {
      ++free_blocks[order];
    } else {
      return false;
    }
    covered += std::size_t{1} << order;
  }
  std::size_t orders = 0;
  for (unsigned order = 0; order < order_count; ++order) {
    if (lists.length(order) != free_blocks[order]) return false;
    orders |= std::size_t{free_blocks[order] != 0} << order;
  }
  return covered == layout.atoms && orders == state.orders_with_free_blocks &&
         live_blocks == state.live_blocks && live_bytes == state.live_bytes;
}

}  // namespace detail
}  // namespace hardcap
