// The free spans, in lists by size: 32 for each doubling. Two levels of bits say which lists have
// any, so each operation takes constant time. The scheme is TLSF's, by Masmano, Ripoll, Crespo and
// Real.
#pragma once

#include <algorithm>
#include <array>
#include <utility>

#include <hardcap/general/spans.hpp>

namespace hardcap::detail {

class span_lists {
 public:
  static constexpr std::size_t none = size_max;

  static constexpr std::size_t list_of(std::size_t size) noexcept {
    const std::size_t granules = size / span::granule;
    const unsigned shift = floor_log2(granules | width) - floor_log2(width);
    return shift * width + (granules >> shift);
  }
  static constexpr std::size_t bytes_for(std::size_t arena) noexcept {
    return (list_of(arena) + 1) * sizeof(link);
  }

  span_lists(void* memory, const span_arena& arena) noexcept
      : heads_{static_cast<link*>(memory)}, arena_{arena} {
    clear();
  }

  void clear() noexcept {
    std::fill_n(heads_, list_of(arena_.bytes) + 1, nullptr);
    filled_ = {};
    filled_rows_ = 0;
  }

  unsigned char* head(std::size_t list) const noexcept { return heads_[list]; }

  // The first list from `list` up that has a span, or `none`.
  std::size_t first_from(std::size_t list) const noexcept {
    std::size_t row = list / width;
    if (row >= filled_.size()) return none;
    std::uint32_t lists = filled_[row] >> list % width << list % width;
    if (lists == 0) {
      const std::size_t rows = filled_rows_ >> (row + 1);
      if (rows == 0) return none;
      row += 1 + lowest_bit_index(rows);
      lists = filled_[row];
    }
    return row * width + lowest_bit_index(lists);
  }

  std::size_t last() const noexcept {
    if (filled_rows_ == 0) return none;
    return floor_log2(filled_rows_) * width + floor_log2(filled_[floor_log2(filled_rows_)]);
  }

  void add(unsigned char* start, std::size_t size) noexcept {
    const std::size_t list = list_of(size);
    const link next = std::exchange(heads_[list], start);
    write_word(start, next);
    write_word(start + sizeof(link), link{});
    if (next != nullptr) return write_word(next + sizeof(link), start);
    filled_[list / width] |= std::uint32_t{1} << list % width;
    filled_rows_ |= std::size_t{1} << list / width;
  }

  // Its header is sealed.
  void remove(span leaving) noexcept {
    const std::size_t list = list_of(leaving.size());
    const links own = links_of(leaving.start());
    if (!is_in_list(leaving, own, list)) arena_.reject(misuse::damaged_free_block, leaving.start());
    if (own.next != nullptr) write_word(own.next + sizeof(link), own.previous);
    if (own.previous != nullptr) return write_word(own.previous, own.next);
    heads_[list] = own.next;
    if (own.next != nullptr) return;
    filled_[list / width] &= ~(std::uint32_t{1} << list % width);
    if (filled_[list / width] == 0) filled_rows_ &= ~(std::size_t{1} << list / width);
  }

  bool is_linked(span each) const noexcept {
    return each.is_sealed(arena_.key) &&
           is_in_list(each, links_of(each.start()), list_of(each.size()));
  }

  // The spans from `list` up, for as long as `visit` says true. Linear in their number.
  template <class Visit>
  void for_each_from(std::size_t list, Visit visit) const noexcept {
    for (list = first_from(list); list != none; list = first_from(list + 1)) {
      for (link each = heads_[list]; each != nullptr; each = links_of(each).next) {
        if (!is_linked(span{each})) arena_.reject(misuse::damaged_free_block, each);
        if (!visit(span{each})) return;
      }
    }
  }

  // Whether the bits agree with the heads.
  bool is_indexed() const noexcept {
    for (std::size_t list = 0; list <= list_of(arena_.bytes); ++list) {
      if ((first_from(list) == list) != (heads_[list] != nullptr)) return false;
    }
    return true;
  }

 private:
  using link = unsigned char*;
  struct links {
    link next;
    link previous;
  };
  static constexpr std::size_t width = 32;

  static links links_of(const unsigned char* start) noexcept {
    return {read_word<link>(start), read_word<link>(start + sizeof(link))};
  }

  // The links lie in freed memory, so they are checked before they are followed.
  bool is_in_list(span each, links own, std::size_t list) const noexcept {
    const auto points_back = [&](link other, std::size_t offset) {
      return arena_.contains(other) && read_word<link>(other + offset) == each.start();
    };
    return each.has(span::is_free) && each.size() <= arena_.bytes &&
           (own.next == nullptr || points_back(own.next, sizeof(link))) &&
           (own.previous == nullptr ? heads_[list] == each.start() : points_back(own.previous, 0));
  }

  link* heads_;
  const span_arena& arena_;
  std::size_t filled_rows_ = 0;
  std::array<std::uint32_t, span::size_bits - 7> filled_{};
};

}  // namespace hardcap::detail
