// Small blocks lie in pages, with no header of their own. This has the sizes, and says which
// addresses lie in which kind of page.
#pragma once

#include <memory>

#include <hardcap/base/cells.hpp>
#include <hardcap/general/spans.hpp>
#include <hardcap/general/tuning.hpp>

namespace hardcap::detail {

// The blocks of one page.
struct page_shape {
  // For the offset of a block from the first.
  std::size_t block_at(std::size_t offset) const noexcept {
    return narrow<std::size_t>(std::uint64_t{offset} * reciprocal >> 32U);
  }

  std::size_t size = 0;
  std::size_t count = 0;
  // 2^32 / size, rounded up.
  std::uint32_t reciprocal = 0;
};

// A kind is a size of block, from 1 up. Zero stands for no page.
class page_layout {
 public:
  static constexpr std::size_t most_kinds = 56;

  // A page begins with this many bytes of fields, and then a bit for each block.
  static constexpr std::size_t page_fields = 24;

  static constexpr std::size_t table_bytes(std::size_t heap_bytes, cap_tier tier) noexcept {
    return heap_bytes >> tier.page_shift;
  }

  // The arena is a whole number of pages, and aligned to a cache line.
  page_layout(unsigned char* table, const span_arena& arena, cap_tier tier) noexcept
      : last_byte_{address_of(arena.end()) - 1},
        shift_{tier.page_shift},
        mask_{tier.page_bytes() - 1},
        first_block_{align_up(page_fields + page_bytes() / span::granule / 8, cache_line)},
        before_first_block_{last_byte_ + first_block_},
        kinds_{reinterpret_cast<table_entry*>(table)} {
    // Each size is the largest of which so many fit, down to seven in a page, and a sixteenth or
    // more above the last.
    const std::size_t room = page_bytes() - span::header_bytes - first_block_;
    for (std::size_t size = span::granule; room / size >= 7; size += span::granule) {
      kind_by_size_[size / span::granule] = static_cast<unsigned char>(kind_count_);
      const std::size_t fewer = room / (size + span::granule);
      if (fewer == room / size || (fewer >= 7 && size - largest_ < largest_ / 16)) continue;
      add_kind(size, room / size);
    }
  }

  std::size_t page_bytes() const noexcept { return mask_ + 1; }
  [[gnu::always_inline]] void assume_tier(cap_tier tier) const noexcept {
    if (shift_ != tier.page_shift || mask_ != tier.page_bytes() - 1) __builtin_unreachable();
  }

  span_request page_span() const noexcept { return {page_bytes(), page_bytes(), true}; }
  std::size_t largest() const noexcept { return largest_; }
  // One more than the last kind.
  std::size_t kind_count() const noexcept { return kind_count_; }
  const page_shape& shape(std::size_t kind) const noexcept { return shapes_[kind]; }

  // For at most largest() bytes.
  std::size_t kind_for(std::size_t bytes) const noexcept {
    const std::size_t granules = (bytes + span::granule - 1) / span::granule;
    if (granules >= kind_by_size_.size()) __builtin_unreachable();
    return kind_by_size_[granules];
  }
  // Zero if no page serves that.
  std::size_t kind_for(std::size_t bytes, std::size_t alignment) const noexcept {
    if (bytes > largest_ || alignment > cache_line || align_up(bytes, alignment) > largest_)
      return 0;
    const std::size_t kind = kind_for(align_up(std::max<std::size_t>(bytes, 1), alignment));
    return padding_for(shapes_[kind].size, alignment) == 0 ? kind : 0;
  }

  // Needs no mutex for a live block, whose page cannot change. Acquire pairs with the release in
  // set_kind(), so that the entries below the count are seen cleared.
  std::size_t kind_at(const void* pointer) const noexcept {
    const std::size_t page = from_end(pointer) >> shift_;
    return HARDCAP_DETAIL_LIKELY(page < cleared_.load(std::memory_order_acquire))
               ? kinds_[page].load(std::memory_order_relaxed)
               : 0;
  }

  // The table runs from the end of the arena, as pages do. It is cleared only as far as they have
  // come, so that a new heap need not touch it.
  void set_kind(const void* start, std::size_t kind) noexcept {
    const std::size_t page = from_end(start) >> shift_;
    const std::size_t cleared = cleared_.load(std::memory_order_relaxed);
    if (page >= cleared) {
      std::uninitialized_value_construct(kinds_ + cleared, kinds_ + page + 1);
      cleared_.store(page + 1, std::memory_order_release);
    }
    compiler_barrier();
    kinds_[page].store(static_cast<unsigned char>(kind), std::memory_order_relaxed);
    compiler_barrier();
  }

  unsigned char* page_of(const void* pointer) const noexcept {
    return static_cast<unsigned char*>(const_cast<void*>(pointer)) - (~from_end(pointer) & mask_);
  }
  unsigned char* first_block_of(void* page) const noexcept {
    return static_cast<unsigned char*>(page) + first_block_;
  }

  // Zero unless `pointer` is the start of a block in a page, and otherwise as kind_at(). Each free
  // runs it, so it loads few words: one distance gives both the page and the offset in it.
  [[gnu::always_inline]] std::size_t kind_of_block(const void* pointer) const noexcept {
    const std::size_t distance = before_first_block_ - address_of(pointer);
    const std::size_t page = distance >> shift_;
    const std::uint64_t offset = ~distance & mask_;
    if (HARDCAP_DETAIL_UNLIKELY(page >= cleared_.load(std::memory_order_acquire))) return 0;
    const std::size_t kind = kinds_[page].load(std::memory_order_relaxed);
    if (HARDCAP_DETAIL_UNLIKELY(offset * multipliers_[kind] >= limits_[kind])) return 0;
    if (kind == 0) __builtin_unreachable();
    return kind;
  }

 private:
  // kind_of_block() may read the entry of the page below a large block while it changes. Relaxed:
  // the offset is then beyond the last block of any kind.
  using table_entry = atomic_cell<unsigned char>;

  // The multiplier is a little over 2^64 / size, so its product with an offset wraps to a small
  // step for each whole block. Any other offset within a page gives the multiplier or more.
  void add_kind(std::size_t size, std::size_t count) noexcept {
    shapes_[kind_count_] = {size, count, narrow<std::uint32_t>(UINT32_MAX / size + 1)};
    multipliers_[kind_count_] = UINT64_MAX / size + 2;
    limits_[kind_count_] = multipliers_[kind_count_] * size * count;
    ++kind_count_;
    largest_ = size;
  }

  std::size_t from_end(const void* pointer) const noexcept {
    return last_byte_ - address_of(pointer);
  }

  std::uintptr_t last_byte_;
  unsigned shift_;
  std::size_t mask_;
  std::size_t first_block_;
  // The byte before the first block of a page that would follow the arena.
  std::uintptr_t before_first_block_;
  table_entry* kinds_;
  std::size_t largest_ = 0;
  atomic_cell<std::size_t> cleared_{0};
  std::size_t kind_count_ = 1;
  std::array<unsigned char, cap_tiers.back().page_bytes() / 7 / span::granule + 1> kind_by_size_{1};
  std::array<page_shape, most_kinds> shapes_{};
  std::array<std::uint64_t, most_kinds> multipliers_{};
  std::array<std::uint64_t, most_kinds> limits_{};
};

}  // namespace hardcap::detail
