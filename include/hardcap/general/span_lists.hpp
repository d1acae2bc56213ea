// The free lists of spans. An allocation must find a large enough free span without searching
// through all of them.
//
// This is the two-level segregated fit (TLSF) of Masmano, Ripoll, Crespo and Real. Each doubly
// linked list holds the free spans of a narrow range of sizes. The first level divides sizes by
// powers of two, and the second divides each of those ranges into 32 lists. Each level has a bitmap
// of what is not empty, so two bit scans find the next list that has a span.
#pragma once

#include <algorithm>
#include <array>
#include <utility>

#include <hardcap/general/spans.hpp>

namespace hardcap::detail {

// Lists are numbered in order of size, as `first_level * fan_out + second_level`. An operation
// takes constant time unless its comment says otherwise.
class span_lists {
 public:
  static constexpr std::size_t none = size_max;

  // The list for a span of `size` bytes. Below 1 KiB each size has a list of its own. Above that,
  // the sizes in one list differ by less than a 32nd.
  static constexpr std::size_t list_of(std::size_t size) noexcept {
    const std::size_t granules = size / span::granule;
    const unsigned shift = floor_log2(granules | fan_out) - floor_log2(fan_out);
    return shift * fan_out + (granules >> shift);
  }

  // The memory that the list heads take, for an arena of `arena` bytes.
  static constexpr std::size_t bytes_for(std::size_t arena) noexcept {
    return (list_of(arena) + 1) * sizeof(link);
  }

  span_lists(void* memory, const span_arena& arena) noexcept
      : heads_{static_cast<link*>(memory)}, arena_{arena} {
    clear();
  }

  // Empties all lists. Linear in their number.
  void clear() noexcept {
    std::fill_n(heads_, list_of(arena_.bytes) + 1, nullptr);
    second_level_bits_ = {};
    first_level_bits_ = 0;
  }

  unsigned char* head(std::size_t list) const noexcept { return heads_[list]; }

  // The first list from `list` up that is not empty, or `none`.
  std::size_t first_from(std::size_t list) const noexcept {
    std::size_t first_level = list / fan_out;
    if (first_level >= second_level_bits_.size()) return none;
    std::uint32_t lists = second_level_bits_[first_level] >> list % fan_out << list % fan_out;
    if (lists == 0) {
      const std::size_t higher = first_level_bits_ >> (first_level + 1);
      if (higher == 0) return none;
      first_level += 1 + lowest_bit_index(higher);
      lists = second_level_bits_[first_level];
    }
    return first_level * fan_out + lowest_bit_index(lists);
  }

  // The last list that is not empty, or `none`.
  std::size_t last() const noexcept {
    if (first_level_bits_ == 0) return none;
    return floor_log2(first_level_bits_) * fan_out +
           floor_log2(second_level_bits_[floor_log2(first_level_bits_)]);
  }

  void add(unsigned char* start, std::size_t size) noexcept {
    const std::size_t list = list_of(size);
    const link next = std::exchange(heads_[list], start);
    write_word(start, next);
    write_word(start + sizeof(link), link{});
    if (next != nullptr) return write_word(next + sizeof(link), start);
    second_level_bits_[list / fan_out] |= std::uint32_t{1} << list % fan_out;
    first_level_bits_ |= std::size_t{1} << list / fan_out;
  }

  // Unlinks a span, and aborts if its links are damaged. The caller has verified its checksum.
  void remove(span leaving) noexcept {
    const std::size_t list = list_of(leaving.size());
    const links own = links_of(leaving.start());
    if (!is_in_list(leaving, own, list)) arena_.reject(misuse::damaged_free_block, leaving.start());
    if (own.next != nullptr) write_word(own.next + sizeof(link), own.previous);
    if (own.previous != nullptr) return write_word(own.previous, own.next);
    heads_[list] = own.next;
    if (own.next != nullptr) return;
    second_level_bits_[list / fan_out] &= ~(std::uint32_t{1} << list % fan_out);
    if (second_level_bits_[list / fan_out] == 0)
      first_level_bits_ &= ~(std::size_t{1} << list / fan_out);
  }

  // Whether `each` has a valid header, is free, and is properly linked into its list.
  bool is_linked(span each) const noexcept {
    return each.checksum_matches(arena_.key) &&
           is_in_list(each, links_of(each.start()), list_of(each.size()));
  }

  // Visits the spans of `list` and of all higher lists, until `visit` returns false. Linear in
  // their number.
  template <class Visit>
  void for_each_from(std::size_t list, Visit visit) const noexcept {
    for (list = first_from(list); list != none; list = first_from(list + 1)) {
      for (link each = heads_[list]; each != nullptr; each = links_of(each).next) {
        if (!is_linked(span{each})) arena_.reject(misuse::damaged_free_block, each);
        if (!visit(span{each})) return;
      }
    }
  }

  // Whether the bitmaps show exactly the lists that are not empty. Linear in the number of lists.
  bool bitmaps_agree() const noexcept {
    for (std::size_t list = 0; list <= list_of(arena_.bytes); ++list) {
      if ((first_from(list) == list) != (heads_[list] != nullptr)) return false;
    }
    return true;
  }

 private:
  using link = unsigned char*;
  // The first bytes of a free span's contents.
  struct links {
    link next;
    link previous;
  };
  // The number of second-level lists in each first-level range.
  static constexpr std::size_t fan_out = 32;

  static links links_of(const unsigned char* start) noexcept {
    return {read_word<link>(start), read_word<link>(start + sizeof(link))};
  }

  // Whether both neighbours in the list point back at `each`. The links lie in freed memory, where
  // a write after free can change them, so they are checked before they are followed.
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
  // Bit i is set if second_level_bits_[i] is not zero.
  std::size_t first_level_bits_ = 0;
  // One bit for each list, set if the list is not empty.
  std::array<std::uint32_t, span::size_bits - 7> second_level_bits_{};
};

}  // namespace hardcap::detail
