// The pages of small blocks, which come from the good fit and go back to it when they are empty.
//
// A page's truth is its kind in the layout and its bits. A page belongs to a lane, so that threads
// keep to their own memory. Each free block bears the free mark.
#pragma once

#include <memory>

#include <hardcap/cache/free_mark.hpp>
#include <hardcap/general/good_fit.hpp>
#include <hardcap/general/page_layout.hpp>

namespace hardcap::detail {

// In the cache line that the user touches anyway, but clear of the first word, which a second run
// of a destructor would write.
HARDCAP_DETAIL_HIDDEN inline constexpr std::size_t small_mark_end = 16;

// Which pages a thread takes from.
struct page_choice {
  std::size_t lane = 0;
  // With more bytes than this free in pages, it takes over another lane's page before a new one.
  std::size_t most_free = 0;
};

class small_pages {
  using word = std::size_t;
  static constexpr std::size_t width = std::numeric_limits<word>::digits;

  // Its bits follow it: one for each block, set if that is free.
  struct page {
    word* bits() noexcept { return reinterpret_cast<word*>(this + 1); }

    page* next;
    page* previous;
    std::uint32_t free_count;
    std::uint16_t kind;
    std::uint16_t lane;
  };

  static_assert(sizeof(page) <= page_layout::page_fields);

  // By kind, the pages that are partly used. In place of kind 0, the empty ones that are kept.
  struct lane_lists {
    std::array<page*, page_layout::most_kinds> heads;
    std::size_t empty_count;
  };

 public:
  static constexpr std::size_t bytes_for(cap_tier tier) noexcept {
    return lanes_for(tier) * sizeof(lane_lists);
  }

  small_pages(void* memory, cap_tier tier, page_layout& layout, good_fit& spans) noexcept
      : lanes_{static_cast<lane_lists*>(memory)},
        lane_count_{lanes_for(tier)},
        most_empty_{tier.smallest_cap / tier.page_bytes() / 96},
        layout_{layout},
        spans_{spans} {
    std::uninitialized_value_construct_n(lanes_, lane_count_);
  }

  std::size_t free_bytes() const noexcept { return free_bytes_; }

  // The size of the largest free block in a page that is partly used, or zero.
  std::size_t largest_free() const noexcept {
    std::size_t kind = layout_.kind_count() - 1;
    while (kind != 0 && lane_with(kind) == lane_count_) --kind;
    return layout_.shape(kind).size;
  }

  // Calls `put` with a position and a block up to `most` times, and returns how often. It starts at
  // most one new page.
  template <class Put>
  std::size_t take(std::size_t kind, page_choice from, std::size_t most, Put put) noexcept {
    const std::size_t lane = from.lane & (lane_count_ - 1);
    const bool has_page = lanes_[lane].heads[kind] != nullptr ||
                          (free_bytes_ > from.most_free && take_over_page(kind, lane)) ||
                          start_page(kind, lane) || take_over_page(kind, lane);
    if (!has_page) return 0;
    const std::size_t size = layout_.shape(kind).size;
    std::size_t count = 0;
    for (page*& head = lanes_[lane].heads[kind]; head != nullptr && count < most;) {
      const std::size_t end = std::min<std::size_t>(most, count + head->free_count);
      head->free_count -= narrow<std::uint32_t>(end - count);
      unsigned char* first = layout_.first_block_of(head);
      for (word* bits = head->bits(); count != end; ++bits, first += width * size) {
        word rest = *bits;
        for (; rest != 0 && count != end; rest &= rest - 1)
          put(count++, first + lowest_bit_index(rest) * size);
        *bits = rest;
      }
      if (head->free_count == 0) unlink(*head, kind);
    }
    free_bytes_ -= count * size;
    return count;
  }

  // For the start of a block in a page.
  bool is_free(const void* block, std::size_t kind) const noexcept {
    page& home = page_of(block);
    const std::size_t index =
        layout_.shape(kind).block_at(offset_from(layout_.first_block_of(&home), block));
    return (home.bits()[index / width] >> index % width & 1U) != 0;
  }

  // The blocks are of one kind, and bear the mark. `freed` gives the one at a position.
  template <class BlockAt>
  void give_back(std::size_t kind, std::size_t count, BlockAt freed) noexcept {
    const page_shape shape = layout_.shape(kind);
    free_bytes_ += count * shape.size;
    for (std::size_t at = 0; at != count;) {
      page& home = page_of(freed(at));
      if (layout_.kind_at(&home) != kind) spans_.arena().reject(misuse::double_free, freed(at));
      const unsigned char* const first = layout_.first_block_of(&home);
      if (home.free_count == 0) link(home, kind);
      do {
        const std::size_t index = shape.block_at(offset_from(first, freed(at)));
        word& bits = home.bits()[index / width];
        if ((bits >> index % width & 1U) != 0)
          spans_.arena().reject(misuse::double_free, freed(at));
        bits |= word{1} << index % width;
        ++home.free_count;
        ++at;
      } while (at != count && offset_from(first, freed(at)) < shape.count * shape.size);
      if (home.free_count == shape.count) retire(home);
    }
  }

  // Lets the empty pages serve any size again.
  [[gnu::noinline]] void release_empty_pages() noexcept {
    for (std::size_t lane = 0; lane < lane_count_; ++lane) {
      while (lanes_[lane].heads[0] != nullptr) release(take_empty(lane));
    }
  }

  // To rebuild: forget() and then adopt() each page. That returns its number of used blocks.
  void forget() noexcept {
    std::fill_n(lanes_, lane_count_, lane_lists{});
    free_bytes_ = 0;
  }
  std::size_t adopt(void* start) noexcept {
    page& found = page_of(start);
    found.free_count = narrow<std::uint32_t>(count_free(found));
    free_bytes_ += found.free_count * layout_.shape(found.kind).size;
    if (found.free_count == layout_.shape(found.kind).count) {
      keep_empty(found);
    } else if (found.free_count != 0) {
      link(found, found.kind);
    }
    return layout_.shape(found.kind).count - found.free_count;
  }

  // A page's number of used blocks, or size_max if it is not sound.
  std::size_t check(void* start) const noexcept {
    page& each = page_of(start);
    if (each.kind != layout_.kind_at(start) || each.lane >= lane_count_ ||
        each.free_count != count_free(each)) {
      return size_max;
    }
    const auto& heads = lanes_[each.lane].heads;
    const bool is_listed =
        each.previous != nullptr
            ? spans_.arena().contains(each.previous) && each.previous->next == &each
            : heads[each.kind] == &each || heads[0] == &each;
    return each.free_count == 0 || is_listed ? layout_.shape(each.kind).count - each.free_count
                                             : size_max;
  }

 private:
  page& page_of(const void* block) const noexcept {
    return *reinterpret_cast<page*>(layout_.page_of(block));
  }
  std::size_t word_count(const page& of) const noexcept {
    return divide_up(layout_.shape(of.kind).count, width);
  }
  std::size_t count_free(page& of) const noexcept {
    std::size_t count = 0;
    for (std::size_t at = 0; at < word_count(of); ++at) count += count_bits(of.bits()[at]);
    return count;
  }

  void link(page& added, std::size_t list) noexcept {
    page*& head = lanes_[added.lane].heads[list];
    added.next = head;
    added.previous = nullptr;
    if (head != nullptr) head->previous = &added;
    head = &added;
  }
  void unlink(page& leaving, std::size_t list) noexcept {
    if (leaving.next != nullptr) leaving.next->previous = leaving.previous;
    (leaving.previous != nullptr ? leaving.previous->next : lanes_[leaving.lane].heads[list]) =
        leaving.next;
  }

  page& take_empty(std::size_t lane) noexcept {
    page& kept = *lanes_[lane].heads[0];
    unlink(kept, 0);
    --lanes_[lane].empty_count;
    return kept;
  }

  void retire(page& empty) noexcept {
    unlink(empty, empty.kind);
    if (lanes_[empty.lane].empty_count >= most_empty_) return release(empty);
    keep_empty(empty);
  }
  void keep_empty(page& empty) noexcept {
    ++lanes_[empty.lane].empty_count;
    link(empty, 0);
  }

  void clear_kind(page& empty) noexcept {
    free_bytes_ -= empty.free_count * layout_.shape(empty.kind).size;
    layout_.set_kind(&empty, 0);
  }
  void release(page& empty) noexcept {
    clear_kind(empty);
    spans_.give_back(span{&empty});
  }

  // The first lane that has a partly used page of that kind, or the number of lanes.
  std::size_t lane_with(std::size_t kind) const noexcept {
    std::size_t lane = 0;
    while (lane < lane_count_ && lanes_[lane].heads[kind] == nullptr) ++lane;
    return lane;
  }

  bool take_over_page(std::size_t kind, std::size_t lane) noexcept {
    const std::size_t other = lane_with(kind);
    if (other == lane_count_) return false;
    page& moved = *lanes_[other].heads[kind];
    unlink(moved, kind);
    moved.lane = static_cast<std::uint16_t>(lane);
    link(moved, kind);
    return true;
  }

  bool start_page(std::size_t kind, std::size_t lane) noexcept {
    page* fresh = lanes_[lane].heads[0] != nullptr ? &take_empty(lane) : nullptr;
    if (fresh != nullptr && fresh->kind != kind) {
      clear_kind(*fresh);
      format(fresh, kind, lane);
    } else if (fresh == nullptr) {
      void* start = spans_.take(layout_.page_span());
      if (start == nullptr) return false;
      fresh = format(start, kind, lane);
    }
    link(*fresh, kind);
    return true;
  }

  page* format(void* start, std::size_t kind, std::size_t lane) noexcept {
    const page_shape shape = layout_.shape(kind);
    unsigned char* block = layout_.first_block_of(start);
    poisoning::unpoison(start, offset_from(start, block));
    auto* made =
        ::new (start) page{nullptr, nullptr, static_cast<std::uint32_t>(shape.count),
                           static_cast<std::uint16_t>(kind), static_cast<std::uint16_t>(lane)};
    for (std::size_t at = 0; at < word_count(*made); ++at) {
      made->bits()[at] =
          first_bits_of<word>(std::min(std::size_t{width}, shape.count - at * width));
    }
    for (std::size_t left = shape.count; left != 0; --left, block += shape.size)
      free_mark::put_on(block, small_mark_end);
    free_bytes_ += shape.count * shape.size;
    layout_.set_kind(start, kind);
    return made;
  }

  lane_lists* lanes_;
  std::size_t lane_count_;
  std::size_t most_empty_;
  std::size_t free_bytes_ = 0;
  page_layout& layout_;
  good_fit& spans_;
};

}  // namespace hardcap::detail
