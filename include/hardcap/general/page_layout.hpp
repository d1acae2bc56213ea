// Small blocks lie in pages, with no header of their own. This has the sizes, and says which
// addresses lie in which kind of page.
#pragma once

#include <memory>

#include <hardcap/block/pool/arena.hpp>
#include <hardcap/general/spans.hpp>

namespace hardcap::detail {

// A kind is a size of block, from 1 up. Zero stands for no page.
class page_layout {
 public:
  static constexpr std::size_t most_kinds = 56;

  // A page begins with this many bytes of fields, and then a bit for each block.
  static constexpr std::size_t page_fields = 24;

  // A small heap cannot afford a large page for each size.
  static constexpr unsigned shift_for(std::size_t heap_bytes) noexcept {
    if (heap_bytes >= (1U << 22U)) return heap_bytes < (48U << 20U) ? 13 : 15;
    return heap_bytes < (1U << 18U) ? 10 : heap_bytes < (1U << 20U) ? 11 : 12;
  }
  static constexpr std::size_t bytes_for(std::size_t heap_bytes) noexcept {
    return divide_up(pages_in(heap_bytes), chunk) * sizeof(flag) + pages_in(heap_bytes);
  }

  page_layout(unsigned char* memory, const void* heap, std::size_t heap_bytes) noexcept
      : shift_{shift_for(heap_bytes)},
        mask_{(std::size_t{1} << shift_) - 1},
        first_block_{align_up(page_fields + page_bytes() / span::granule / 8, cache_line)},
        first_page_{address_of(heap) >> shift_},
        page_count_{pages_in(heap_bytes)},
        is_cleared_{reinterpret_cast<flag*>(memory)},
        kinds_{memory + divide_up(page_count_, chunk) * sizeof(flag)} {
    std::uninitialized_value_construct_n(is_cleared_, divide_up(page_count_, chunk));
    // Each size is the largest of which so many fit, down to seven in a page, and a sixteenth or
    // more above the last.
    const std::size_t room = page_bytes() - span::header_bytes - first_block_;
    for (std::size_t size = span::granule; room / size >= 7; size += span::granule) {
      kind_by_size_[size / span::granule] = static_cast<unsigned char>(kind_count_);
      const std::size_t fewer = room / (size + span::granule);
      if (fewer == room / size || (fewer >= 7 && size - largest_ < largest_ / 16)) continue;
      shapes_[kind_count_++] = block_shape{size_class{room / size, size}};
      largest_ = size;
    }
  }

  std::size_t page_bytes() const noexcept { return mask_ + 1; }
  std::size_t largest() const noexcept { return largest_; }
  // One more than the last kind.
  std::size_t kind_count() const noexcept { return kind_count_; }
  const block_shape& shape(std::size_t kind) const noexcept { return shapes_[kind]; }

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

  // Needs no mutex for a live block, whose page cannot change. Acquire pairs with the release
  // below.
  std::size_t kind_at(const void* pointer) const noexcept {
    const std::size_t page = (address_of(pointer) >> shift_) - first_page_;
    if (HARDCAP_DETAIL_UNLIKELY(page >= page_count_)) return 0;
    return HARDCAP_DETAIL_LIKELY(is_cleared_[page / chunk].load(std::memory_order_acquire))
               ? kinds_[page]
               : 0;
  }

  // The table is cleared a chunk at a time, so that a new heap need not touch it.
  void set_kind(const void* start, std::size_t kind) noexcept {
    const std::size_t page = (address_of(start) >> shift_) - first_page_;
    if (!is_cleared_[page / chunk].load(std::memory_order_relaxed)) {
      const std::size_t first = page - page % chunk;
      std::memset(kinds_ + first, 0, page_count_ - first < chunk ? page_count_ - first : chunk);
      is_cleared_[page / chunk].store(true, std::memory_order_release);
    }
    compiler_barrier();
    kinds_[page] = static_cast<unsigned char>(kind);
    compiler_barrier();
  }

  unsigned char* page_of(const void* pointer) const noexcept {
    return static_cast<unsigned char*>(const_cast<void*>(pointer)) - (address_of(pointer) & mask_);
  }
  unsigned char* first_block_of(void* page) const noexcept {
    return static_cast<unsigned char*>(page) + first_block_;
  }
  // Beyond the shape's count unless `pointer` is the start of a block.
  std::size_t block_at(const void* pointer, std::size_t kind) const noexcept {
    return shapes_[kind].block_at((address_of(pointer) & mask_) - first_block_);
  }

 private:
  using flag = atomic_cell<bool>;
  static constexpr std::size_t chunk = 1024;

  static constexpr std::size_t pages_in(std::size_t heap_bytes) noexcept {
    return (heap_bytes >> shift_for(heap_bytes)) + 2;
  }

  unsigned shift_;
  std::size_t mask_;
  std::size_t first_block_;
  std::size_t first_page_;
  std::size_t page_count_;
  flag* is_cleared_;
  unsigned char* kinds_;
  std::size_t largest_ = 0;
  std::size_t kind_count_ = 1;
  std::array<unsigned char, 32768 / 7 / span::granule + 1> kind_by_size_{1};
  std::array<block_shape, most_kinds> shapes_{};
};

}  // namespace hardcap::detail
