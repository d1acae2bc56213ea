// Finds the size class for a request's size, or for a freed block's address.
//
// A search through the classes would mispredict its branches. So there are two tables of class
// indices: one has an entry for every 16 bytes of request size, and the other one for each equal
// slice of the arena. An entry may span several classes, so it is only the class to start from. It
// is nearly always the right one, and size_class_heap steps on from there if it is not.
#pragma once

#include <hardcap/block/size_class_list.hpp>

namespace hardcap::detail {

// A view of the two tables, which the constructor writes into `memory`.
class class_tables {
 public:
  static constexpr std::size_t bytes_for(size_class_list listed) noexcept {
    return size_entries(listed) + offset_entries(listed);
  }

  class_tables(size_class_list listed, unsigned char* memory) noexcept
      : by_size_{memory},
        by_offset_{memory + size_entries(listed)},
        largest_in_table_{std::min(listed.end()[-1].size, most_entries * step)},
        last_offset_{arena_bytes(listed) - 1},
        shift_{ceil_log2(divide_up(arena_bytes(listed), offset_entries(listed)))} {
    std::size_t next_size = 0;
    std::size_t end = 0;
    for (const size_class& each : listed) {
      const auto index = static_cast<unsigned char>(&each - listed.begin());
      for (; next_size <= divide_up(std::min(each.size, largest_in_table_), step); ++next_size) {
        by_size_[next_size] = index;
      }
      const std::size_t start = align_up(end, natural_alignment(each.size));
      end = start + each.count * each.size;
      std::fill(by_offset_ + (start >> shift_), by_offset_ + (last_offset_ >> shift_) + 1, index);
    }
  }

  // The largest request that the table of sizes has an entry for.
  std::size_t largest_in_table() const noexcept { return largest_in_table_; }
  // A class such that no earlier one holds `bytes`, which must be at most largest_in_table().
  std::size_t first_for_size(std::size_t bytes) const noexcept {
    return by_size_[(bytes + step - 1) / step];
  }
  // A class such that no later one contains `offset`, or class 0 for an offset beyond the arena.
  // Where classes share a slice the last is given, because a class's first blocks are its busiest.
  std::size_t last_for_offset(std::size_t offset) const noexcept {
    return HARDCAP_DETAIL_LIKELY(offset <= last_offset_) ? by_offset_[offset >> shift_] : 0;
  }

 private:
  static constexpr std::size_t step = 16;
  HARDCAP_DETAIL_HIDDEN static constexpr std::size_t most_entries = 256;

  static constexpr std::size_t size_entries(size_class_list listed) noexcept {
    return std::min(divide_up(listed.end()[-1].size, step), most_entries) + 1;
  }
  static constexpr std::size_t offset_entries(size_class_list listed) noexcept {
    return std::clamp<std::size_t>(arena_bytes(listed) / 256, 1, most_entries);
  }

  unsigned char* by_size_;
  unsigned char* by_offset_;
  std::size_t largest_in_table_;
  std::size_t last_offset_;
  // A slice of the arena has 2^shift_ bytes.
  unsigned shift_;
};

}  // namespace hardcap::detail
