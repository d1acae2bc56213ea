// Allocates and frees the small blocks in pages, a batch at a time. page_layout.hpp says what a
// page is, and doc/internals/general-heap.md draws one.
//
// Memory that one size gives up must be able to serve any other. So pages come from good_fit and go
// back to it once they are empty, but for a few that are kept for reuse. Each page has a bitmap of
// its free blocks, and each size class has a list of its partly used pages. A full page is in no
// list. The lists are split into shards, so that different threads mostly use different pages.
//
// The lists and counts can be rebuilt from the page table and the pages' headers and bitmaps. Each
// free block bears the free mark, through which a double free is noticed without the mutex.
#pragma once

#include <memory>

#include <hardcap/cache/free_mark.hpp>
#include <hardcap/general/good_fit.hpp>
#include <hardcap/general/page_layout.hpp>

namespace hardcap::detail {

// The offset at which a small block's free mark ends. The mark lies in the cache line that the user
// touches anyway. It avoids the first word, where a destructor that runs twice would overwrite it
// with a virtual table pointer.
HARDCAP_DETAIL_HIDDEN inline constexpr std::size_t small_mark_end = 16;

// Says which pages a thread's blocks should come from.
struct page_choice {
  // Any number; it is taken modulo the number of shards.
  std::size_t shard = 0;
  // If the shard has no page, and more bytes than this are free in all pages, a page is stolen from
  // another shard in preference to starting a new one.
  std::size_t steal_threshold = 0;
};

// The caller holds the heap's mutex.
class small_pages {
  using word = std::size_t;
  static constexpr std::size_t width = std::numeric_limits<word>::digits;

  // A page's header. The bitmap follows it, with a set bit for each free block.
  struct page {
    word* bits() noexcept { return reinterpret_cast<word*>(this + 1); }

    page* next;
    page* previous;
    std::uint32_t free_count;
    std::uint16_t size_class;
    std::uint16_t shard;
  };

  static_assert(sizeof(page) <= page_layout::page_header_bytes);

  // One shard. `heads[c]` lists the partly used pages of size class c. `heads[0]` lists the empty
  // pages that are kept for reuse, which still have their last size class.
  struct shard_lists {
    std::array<page*, page_layout::max_classes> heads;
    std::size_t empty_count;
  };

 public:
  static constexpr std::size_t bytes_for(cap_tier tier) noexcept {
    return page_shards_for(tier) * sizeof(shard_lists);
  }

  small_pages(void* memory, cap_tier tier, page_layout& layout, good_fit& spans) noexcept
      : shards_{static_cast<shard_lists*>(memory)},
        shard_count_{page_shards_for(tier)},
        max_empty_pages_{tier.smallest_cap / tier.page_bytes() / 96},
        layout_{layout},
        spans_{spans} {
    std::uninitialized_value_construct_n(shards_, shard_count_);
  }

  // The bytes of all free blocks in pages, including the empty pages that are kept.
  std::size_t free_bytes() const noexcept { return free_bytes_; }

  // The size of the largest free block in a partly used page, or zero.
  std::size_t largest_free() const noexcept {
    std::size_t size_class = layout_.class_count() - 1;
    while (size_class != 0 && shard_with(size_class) == shard_count_) --size_class;
    return layout_.shape(size_class).size;
  }

  // Allocates up to `limit` blocks, calls `put(position, block)` for each with positions from 0,
  // and returns their number. It adds at most one page to the shard. Zero means that no page was to
  // be had.
  template <class Put>
  std::size_t take(std::size_t size_class, page_choice from, std::size_t limit, Put put) noexcept {
    const std::size_t shard = from.shard & (shard_count_ - 1);
    const bool has_page = shards_[shard].heads[size_class] != nullptr ||
                          (free_bytes_ > from.steal_threshold && steal_page(size_class, shard)) ||
                          start_page(size_class, shard) || steal_page(size_class, shard);
    if (!has_page) return 0;
    const std::size_t size = layout_.shape(size_class).size;
    std::size_t count = 0;
    for (page*& head = shards_[shard].heads[size_class]; head != nullptr && count < limit;) {
      const std::size_t end = std::min<std::size_t>(limit, count + head->free_count);
      head->free_count -= narrow<std::uint32_t>(end - count);
      unsigned char* first = layout_.first_block_of(head);
      for (word* bits = head->bits(); count != end; ++bits, first += width * size) {
        word rest = *bits;
        for (; rest != 0 && count != end; rest &= rest - 1)
          put(count++, first + lowest_bit_index(rest) * size);
        *bits = rest;
      }
      if (head->free_count == 0) unlink(*head, size_class);
    }
    free_bytes_ -= count * size;
    return count;
  }

  // Whether the page's bitmap shows `block` as free. It must be the start of a block.
  bool is_free(const void* block, std::size_t size_class) const noexcept {
    page& home = page_of(block);
    const std::size_t index =
        layout_.shape(size_class).block_at(offset_from(layout_.first_block_of(&home), block));
    return (home.bits()[index / width] >> index % width & 1U) != 0;
  }

  // Frees `count` blocks of one size class, where `freed(position)` gives each. They already bear
  // the free mark. Aborts if one is free already.
  template <class BlockAt>
  void give_back(std::size_t size_class, std::size_t count, BlockAt freed) noexcept {
    const page_shape shape = layout_.shape(size_class);
    free_bytes_ += count * shape.size;
    for (std::size_t at = 0; at != count;) {
      page& home = page_of(freed(at));
      if (layout_.class_at(&home) != size_class)
        spans_.arena().reject(misuse::double_free, freed(at));
      const unsigned char* const first = layout_.first_block_of(&home);
      if (home.free_count == 0) link(home, size_class);
      // Consecutive blocks often share a page, which is then looked up only once.
      do {
        const std::size_t index = shape.block_at(offset_from(first, freed(at)));
        word& bits = home.bits()[index / width];
        if ((bits >> index % width & 1U) != 0)
          spans_.arena().reject(misuse::double_free, freed(at));
        bits |= word{1} << index % width;
        ++home.free_count;
        ++at;
      } while (at != count && offset_from(first, freed(at)) < shape.count * shape.size);
      if (home.free_count == shape.count) keep_or_release(home);
    }
  }

  // Returns the kept empty pages to good_fit, where they can merge and serve any size.
  [[gnu::noinline]] void release_empty_pages() noexcept {
    for (std::size_t shard = 0; shard < shard_count_; ++shard) {
      while (shards_[shard].heads[0] != nullptr) release(take_empty(shard));
    }
  }

  // Starts a repair by emptying all lists. Call rebuild_page() for each page next.
  void begin_rebuild() noexcept {
    std::fill_n(shards_, shard_count_, shard_lists{});
    free_bytes_ = 0;
  }

  // Recounts a page from its bitmap, and lists it again. Returns its number of used blocks.
  std::size_t rebuild_page(void* start) noexcept {
    page& found = page_of(start);
    found.free_count = narrow<std::uint32_t>(count_free(found));
    free_bytes_ += found.free_count * layout_.shape(found.size_class).size;
    if (found.free_count == layout_.shape(found.size_class).count) {
      keep_empty(found);
    } else if (found.free_count != 0) {
      link(found, found.size_class);
    }
    return layout_.shape(found.size_class).count - found.free_count;
  }

  // Checks a page against the page table, its bitmap and its list. Returns its number of used
  // blocks, or size_max if it is damaged.
  std::size_t check(void* start) const noexcept {
    page& each = page_of(start);
    if (each.size_class != layout_.class_at(start) || each.shard >= shard_count_ ||
        each.free_count != count_free(each)) {
      return size_max;
    }
    const auto& heads = shards_[each.shard].heads;
    const bool is_listed =
        each.previous != nullptr
            ? spans_.arena().contains(each.previous) && each.previous->next == &each
            : heads[each.size_class] == &each || heads[0] == &each;
    return each.free_count == 0 || is_listed
               ? layout_.shape(each.size_class).count - each.free_count
               : size_max;
  }

 private:
  page& page_of(const void* block) const noexcept {
    return *reinterpret_cast<page*>(layout_.page_of(block));
  }
  std::size_t word_count(const page& of) const noexcept {
    return divide_up(layout_.shape(of.size_class).count, width);
  }
  std::size_t count_free(page& of) const noexcept {
    std::size_t count = 0;
    for (std::size_t at = 0; at < word_count(of); ++at) count += count_bits(of.bits()[at]);
    return count;
  }

  void link(page& added, std::size_t list) noexcept {
    page*& head = shards_[added.shard].heads[list];
    added.next = head;
    added.previous = nullptr;
    if (head != nullptr) head->previous = &added;
    head = &added;
  }
  void unlink(page& leaving, std::size_t list) noexcept {
    if (leaving.next != nullptr) leaving.next->previous = leaving.previous;
    (leaving.previous != nullptr ? leaving.previous->next : shards_[leaving.shard].heads[list]) =
        leaving.next;
  }

  page& take_empty(std::size_t shard) noexcept {
    page& kept = *shards_[shard].heads[0];
    unlink(kept, 0);
    --shards_[shard].empty_count;
    return kept;
  }

  // Deals with a page whose last block was just freed.
  void keep_or_release(page& empty) noexcept {
    unlink(empty, empty.size_class);
    if (shards_[empty.shard].empty_count >= max_empty_pages_) return release(empty);
    keep_empty(empty);
  }
  void keep_empty(page& empty) noexcept {
    ++shards_[empty.shard].empty_count;
    link(empty, 0);
  }

  // Removes an empty page from the page table and from the free count.
  void clear_class(page& empty) noexcept {
    free_bytes_ -= empty.free_count * layout_.shape(empty.size_class).size;
    layout_.set_class(&empty, 0);
  }
  void release(page& empty) noexcept {
    clear_class(empty);
    spans_.give_back(span{&empty});
  }

  // The first shard with a partly used page of the size class, or shard_count_ if none has one.
  std::size_t shard_with(std::size_t size_class) const noexcept {
    std::size_t shard = 0;
    while (shard < shard_count_ && shards_[shard].heads[size_class] == nullptr) ++shard;
    return shard;
  }

  // Moves a partly used page from another shard to `shard`. False if there is none.
  bool steal_page(std::size_t size_class, std::size_t shard) noexcept {
    const std::size_t other = shard_with(size_class);
    if (other == shard_count_) return false;
    page& moved = *shards_[other].heads[size_class];
    unlink(moved, size_class);
    moved.shard = static_cast<std::uint16_t>(shard);
    link(moved, size_class);
    return true;
  }

  // Gives the shard an empty page: a kept one if it has any, or else a new span. False if there is
  // no memory.
  bool start_page(std::size_t size_class, std::size_t shard) noexcept {
    page* fresh = shards_[shard].heads[0] != nullptr ? &take_empty(shard) : nullptr;
    if (fresh != nullptr && fresh->size_class != size_class) {
      clear_class(*fresh);
      format(fresh, size_class, shard);
    } else if (fresh == nullptr) {
      void* start = spans_.take(layout_.page_span());
      if (start == nullptr) return false;
      fresh = format(start, size_class, shard);
    }
    link(*fresh, size_class);
    return true;
  }

  // Makes the memory at `start` an empty page. It enters the page table last, so that rebuild()
  // never finds a page half made.
  page* format(void* start, std::size_t size_class, std::size_t shard) noexcept {
    const page_shape shape = layout_.shape(size_class);
    unsigned char* block = layout_.first_block_of(start);
    poisoning::unpoison(start, offset_from(start, block));
    auto* made = ::new (start)
        page{nullptr, nullptr, static_cast<std::uint32_t>(shape.count),
             static_cast<std::uint16_t>(size_class), static_cast<std::uint16_t>(shard)};
    for (std::size_t at = 0; at < word_count(*made); ++at) {
      made->bits()[at] =
          low_bits_mask<word>(std::min(std::size_t{width}, shape.count - at * width));
    }
    for (std::size_t left = shape.count; left != 0; --left, block += shape.size)
      free_mark::put_on(block, small_mark_end);
    free_bytes_ += shape.count * shape.size;
    layout_.set_class(start, size_class);
    return made;
  }

  shard_lists* shards_;
  std::size_t shard_count_;
  // How many empty pages each shard keeps: about 1% of the tier's smallest cap.
  std::size_t max_empty_pages_;
  std::size_t free_bytes_ = 0;
  page_layout& layout_;
  good_fit& spans_;
};

}  // namespace hardcap::detail
