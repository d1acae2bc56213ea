// Finds a size class by a size or an address, with one look at a table. A search would mispredict.
#pragma once

#include <hardcap/block/size_class_list.hpp>

namespace hardcap::detail {

// Each table gives a class to start from, which is nearly always the right one.
class class_tables {
 public:
  static constexpr std::size_t bytes_for(size_class_list listed) noexcept {
    return size_entries(listed) + offset_entries(listed);
  }

  class_tables(size_class_list listed, unsigned char* memory) noexcept
      : by_size_{memory},
        by_offset_{memory + size_entries(listed)},
        largest_listed_{std::min(listed.end()[-1].size, most_entries * step)},
        last_offset_{arena_bytes(listed) - 1},
        shift_{ceil_log2(divide_up(arena_bytes(listed), offset_entries(listed)))} {
    std::size_t next_size = 0;
    std::size_t end = 0;
    for (const size_class& each : listed) {
      const auto index = static_cast<unsigned char>(&each - listed.begin());
      for (; next_size <= divide_up(std::min(each.size, largest_listed_), step); ++next_size) {
        by_size_[next_size] = index;
      }
      const std::size_t start = align_up(end, natural_alignment(each.size));
      end = start + each.count * each.size;
      std::fill(by_offset_ + (start >> shift_), by_offset_ + (last_offset_ >> shift_) + 1, index);
    }
  }

  std::size_t largest_listed() const noexcept { return largest_listed_; }
  // No earlier class holds that many bytes, which are at most largest_listed().
  std::size_t first_for_size(std::size_t bytes) const noexcept {
    return by_size_[(bytes + step - 1) / step];
  }
  // No later class holds that offset. It errs upwards, as a class's first blocks are its busiest.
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
  std::size_t largest_listed_;
  std::size_t last_offset_;
  unsigned shift_;
};

}  // namespace hardcap::detail
