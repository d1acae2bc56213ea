// The size classes of small blocks, and the map from an address to its size class.
//
// A header would cost a small block too much memory, and a free must learn the block's size without
// the mutex. So small blocks have no header and lie in pages. A page is an internal span of fixed
// size, unrelated to the system's pages, whose blocks all have one size class. Pages are aligned to
// their size within the arena, and the page table has a byte with the size class for each place
// where a page could lie. doc/internals/general-heap.md has a figure.
#pragma once

#include <memory>

#include <hardcap/base/cells.hpp>
#include <hardcap/general/spans.hpp>
#include <hardcap/general/tuning.hpp>

namespace hardcap::detail {

// The size and number of the blocks in a page of one size class.
struct page_shape {
  // The index of the block that lies `offset` bytes after the first. It avoids a division.
  std::size_t block_at(std::size_t offset) const noexcept {
    return narrow<std::size_t>(std::uint64_t{offset} * reciprocal >> 32U);
  }

  std::size_t size = 0;
  std::size_t count = 0;
  // 2^32 / size, rounded up.
  std::uint32_t reciprocal = 0;
};

// Size classes are numbered from 1, in order of size. Size class 0 means that this is not a small
// block. Only set_class() changes anything after construction, and only it needs the mutex.
class page_layout {
 public:
  static constexpr std::size_t max_classes = 56;

  // A page begins with a header of this many bytes, followed by a bitmap of its free blocks.
  static constexpr std::size_t page_header_bytes = 24;

  static constexpr std::size_t table_bytes(std::size_t heap_bytes, cap_tier tier) noexcept {
    return heap_bytes >> tier.page_shift;
  }

  // `table` has table_bytes(). The arena is a whole number of pages, and starts on a cache line.
  page_layout(unsigned char* table, const span_arena& arena, cap_tier tier) noexcept
      : last_byte_{address_of(arena.end()) - 1},
        shift_{tier.page_shift},
        mask_{tier.page_bytes() - 1},
        first_block_offset_{
            align_up(page_header_bytes + page_bytes() / span::granule / 8, cache_line)},
        before_first_block_{last_byte_ + first_block_offset_},
        table_{reinterpret_cast<table_entry*>(table)} {
    // Choose the size classes. A size is skipped if the next size fits as many blocks in a page, or
    // if it is less than a sixteenth above the previous class. The last class is the largest size
    // of which seven blocks fit.
    const std::size_t room = page_bytes() - span::header_bytes - first_block_offset_;
    for (std::size_t size = span::granule; room / size >= 7; size += span::granule) {
      class_by_size_[size / span::granule] = static_cast<unsigned char>(class_count_);
      const std::size_t fewer = room / (size + span::granule);
      if (fewer == room / size || (fewer >= 7 && size - largest_ < largest_ / 16)) continue;
      add_class(size, room / size);
    }
  }

  std::size_t page_bytes() const noexcept { return mask_ + 1; }
  // Tells the compiler the page size, so that it can use constants for the shift and the mask.
  [[gnu::always_inline]] void assume_tier(cap_tier tier) const noexcept {
    if (shift_ != tier.page_shift || mask_ != tier.page_bytes() - 1) __builtin_unreachable();
  }

  // What to ask good_fit for, to get a new page.
  span_request page_span() const noexcept { return {page_bytes(), page_bytes(), true}; }
  // The size of the largest small block.
  std::size_t largest() const noexcept { return largest_; }
  // The number of size classes, counting class 0.
  std::size_t class_count() const noexcept { return class_count_; }
  const page_shape& shape(std::size_t size_class) const noexcept { return shapes_[size_class]; }

  // The smallest size class that holds `bytes`, which must be at most largest().
  std::size_t class_for(std::size_t bytes) const noexcept {
    const std::size_t granules = (bytes + span::granule - 1) / span::granule;
    if (granules >= class_by_size_.size()) __builtin_unreachable();
    return class_by_size_[granules];
  }

  // The size class for any request, or 0 if it needs a span. A page's first block starts on a cache
  // line, so all its blocks have each alignment up to that which divides their size.
  std::size_t class_for(std::size_t bytes, std::size_t alignment) const noexcept {
    if (bytes > largest_ || alignment > cache_line || align_up(bytes, alignment) > largest_)
      return 0;
    const std::size_t size_class = class_for(align_up(std::max<std::size_t>(bytes, 1), alignment));
    return padding_for(shapes_[size_class].size, alignment) == 0 ? size_class : 0;
  }

  // The size class of the page that contains `pointer`, or 0 if no page does. It needs no mutex for
  // a live block, whose page cannot change. Acquire pairs with the release in set_class(), so that
  // the entries below valid_entries_ are seen initialised.
  std::size_t class_at(const void* pointer) const noexcept {
    const std::size_t page = from_end(pointer) >> shift_;
    return HARDCAP_DETAIL_LIKELY(page < valid_entries_.load(std::memory_order_acquire))
               ? table_[page].load(std::memory_order_relaxed)
               : 0;
  }

  // Enters the page at `start` in the table, or with size class 0 removes it. This one store
  // decides whether rebuild() finds a page there, so barriers keep it in program order.
  //
  // The table is indexed from the end of the arena, where pages are allocated first. It is
  // initialised only as far as pages have reached, so that a new heap need not touch it.
  void set_class(const void* start, std::size_t size_class) noexcept {
    const std::size_t page = from_end(start) >> shift_;
    const std::size_t valid = valid_entries_.load(std::memory_order_relaxed);
    if (page >= valid) {
      std::uninitialized_value_construct(table_ + valid, table_ + page + 1);
      valid_entries_.store(page + 1, std::memory_order_release);
    }
    compiler_barrier();
    table_[page].store(static_cast<unsigned char>(size_class), std::memory_order_relaxed);
    compiler_barrier();
  }

  // The start of the page that contains `pointer`.
  unsigned char* page_of(const void* pointer) const noexcept {
    return static_cast<unsigned char*>(const_cast<void*>(pointer)) - (~from_end(pointer) & mask_);
  }
  unsigned char* first_block_of(void* page) const noexcept {
    return static_cast<unsigned char*>(page) + first_block_offset_;
  }

  // Like class_at(), but also 0 unless `pointer` is exactly the start of a block.
  //
  // Every free runs this, so it loads few words. One subtraction gives both the table index and the
  // offset from the page's first block. One multiplication tests that the offset is that of a
  // block: see add_class(). A pointer into a page's header gets the index of the page below, with
  // an offset beyond its last block.
  [[gnu::always_inline]] std::size_t class_of_block(const void* pointer) const noexcept {
    const std::size_t distance = before_first_block_ - address_of(pointer);
    const std::size_t page = distance >> shift_;
    const std::uint64_t offset = ~distance & mask_;
    if (HARDCAP_DETAIL_UNLIKELY(page >= valid_entries_.load(std::memory_order_acquire))) return 0;
    const std::size_t size_class = table_[page].load(std::memory_order_relaxed);
    if (HARDCAP_DETAIL_UNLIKELY(offset * multipliers_[size_class] >= limits_[size_class])) return 0;
    if (size_class == 0) __builtin_unreachable();
    return size_class;
  }

 private:
  // Atomic, since class_of_block() on a large block may read the entry for the place below it while
  // another thread changes that. Relaxed: the offset is then beyond the last block of every size
  // class, so any value gives the result 0.
  using table_entry = atomic_cell<unsigned char>;

  // Appends a size class, with the constants for the test in class_of_block().
  //
  // The multiplier is a little over 2^64 / size. So `size * multiplier` wraps around to a small
  // step, and the offset of block i gives i steps. An offset that is no multiple of the size gives
  // at least the multiplier, which is huge. So the product is below the limit, `count` steps, for
  // exactly the offsets of blocks. Size class 0 has the limit 0, which nothing is below.
  void add_class(std::size_t size, std::size_t count) noexcept {
    shapes_[class_count_] = {size, count, narrow<std::uint32_t>(UINT32_MAX / size + 1)};
    multipliers_[class_count_] = UINT64_MAX / size + 2;
    limits_[class_count_] = multipliers_[class_count_] * size * count;
    ++class_count_;
    largest_ = size;
  }

  std::size_t from_end(const void* pointer) const noexcept {
    return last_byte_ - address_of(pointer);
  }

  // The address of the arena's last byte, from which the table is indexed.
  std::uintptr_t last_byte_;
  // The page size, as its logarithm and as a mask.
  unsigned shift_;
  std::size_t mask_;
  std::size_t first_block_offset_;
  // If a page followed the arena, this would be the address just before its first block.
  std::uintptr_t before_first_block_;
  // The page table.
  table_entry* table_;
  std::size_t largest_ = 0;
  // How many entries of the table are initialised. There is no page beyond them.
  atomic_cell<std::size_t> valid_entries_{0};
  std::size_t class_count_ = 1;
  // Indexed by a size in granules. A request for zero bytes gets size class 1.
  std::array<unsigned char, cap_tiers.back().page_bytes() / 7 / span::granule + 1> class_by_size_{
      1};
  std::array<page_shape, max_classes> shapes_{};
  std::array<std::uint64_t, max_classes> multipliers_{};
  std::array<std::uint64_t, max_classes> limits_{};
};

}  // namespace hardcap::detail
