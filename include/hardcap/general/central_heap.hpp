// The part of the general heap that all threads share. Its caller holds the mutex.
#pragma once

#include <hardcap/core/request.hpp>
#include <hardcap/core/statistics.hpp>
#include <hardcap/general/small_pages.hpp>

namespace hardcap::detail {

// To it, a block in a thread's cache is in use.
class central_heap {
 public:
  // What comes before the arena: the lists of spans, the lists of pages, and the layout's table.
  static constexpr std::size_t bookkeeping_bytes(std::size_t heap_bytes) noexcept {
    return align_up(
        table_offset(heap_bytes) + page_layout::bytes_for(heap_bytes) + span::header_bytes,
        span::granule);
  }
  static constexpr std::size_t table_offset(std::size_t heap_bytes) noexcept {
    return span_lists::bytes_for(heap_bytes) + small_pages::bytes_for(heap_bytes);
  }

  // `start` and `bytes` are multiples of 16.
  central_heap(unsigned char* start, std::size_t bytes, page_layout& layout,
               misuse_handler reject) noexcept
      : layout_{layout},
        spans_{start, start + bookkeeping_bytes(bytes), bytes - bookkeeping_bytes(bytes), reject},
        pages_{start + span_lists::bytes_for(bytes), bytes, layout, spans_, reject} {}

  const good_fit& spans() const noexcept { return spans_; }
  bool is_free(const void* block, std::size_t kind) const noexcept {
    return pages_.is_free(block, kind);
  }

  std::size_t take_small(std::size_t kind, std::size_t lane, void** taken,
                         std::size_t most) noexcept {
    const std::size_t count = pages_.take(kind, lane, taken, most);
    count_out(count, count * layout_.shape(kind).size);
    return count;
  }

  void give_back_small(std::size_t kind, void* const* freed, std::size_t count) noexcept {
    pages_.give_back(kind, freed, count);
    blocks_out_ -= count;
    bytes_out_ -= count * layout_.shape(kind).size;
  }

  // For a caller, rather than a cache. If there is no page for a small block, any gap will do.
  void* allocate(std::size_t kind, std::size_t bytes, std::size_t alignment) noexcept {
    void* block = nullptr;
    std::size_t size = layout_.shape(kind).size;
    if (kind != 0 && take_small(kind, 0, &block, 1) != 0) {
      free_mark::wiped(block, small_mark_end);
    } else {
      block = spans_.take(good_fit::size_for(bytes),
                          std::max(alignment, std::size_t{span::granule}), false);
      if (block == nullptr) return nullptr;
      size = span{block}.usable();
      count_out(1, size);
    }
    ++allocations_;
    total_bytes_ += size;
    return block;
  }

  void deallocate_span(void* pointer) noexcept {
    const span freed = spans_.live_span(pointer);
    spans_.give_back(freed);
    --blocks_out_;
    bytes_out_ -= freed.usable();
  }

  bool resize_span(void* pointer, std::size_t bytes) noexcept {
    const span old = spans_.live_span(pointer);
    if (bytes > spans_.capacity() || !spans_.resize(old, good_fit::size_for(bytes))) return false;
    const std::size_t size = span{pointer}.usable();
    marks::resize(pointer, bytes, std::max(size, old.usable()));
    count_out(0, size - old.usable());
    total_bytes_ += size;
    return true;
  }

  // Memory for the heap's own use, for good. Null if there is none.
  void* take_internal(std::size_t bytes) noexcept {
    void* start = spans_.take(good_fit::size_for(bytes), cache_line, true);
    if (start != nullptr) marks::unpoison(start, bytes);
    return start;
  }

  void release_empty_pages() noexcept { pages_.release_empty_pages(); }

  std::nullptr_t refuse(request& wanted) const noexcept {
    const std::size_t free = spans_.free_bytes() + pages_.free_bytes();
    if (free < good_fit::size_for(wanted.bytes)) {
      return wanted.refuse(failure_reason::exhausted, "only % of % bytes are free. Raise the cap.",
                           free, spans_.capacity());
    }
    return wanted.refuse(
        failure_reason::fragmented,
        "% bytes are free, but the largest piece has %, before alignment. Raise the cap.", free,
        spans_.largest_free());
  }

  statistics stats() const noexcept {
    statistics result;
    result.alloc_count = allocations_;
    result.blocks_in_use = blocks_out_;
    result.peak_blocks_used = peak_blocks_;
    result.bytes_in_use = bytes_out_;
    result.peak_bytes_used = peak_bytes_;
    result.capacity_bytes = spans_.capacity();
    result.total_bytes = total_bytes_;
    result.largest_free_block = spans_.largest_free();
    return result;
  }

  // The least that was ever outside all spans and pages. Needs no mutex; relaxed, as a mere figure.
  std::size_t least_free_bytes() const noexcept {
    return least_free_.load(std::memory_order_relaxed);
  }

  // After an update that was cut short, which loses at most the blocks that it was moving.
  [[gnu::cold, gnu::noinline]] void rebuild() noexcept {
    spans_.rebuild();
    pages_.forget();
    count_blocks(blocks_out_, bytes_out_, [this](void* page) { return pages_.adopt(page); });
  }

  bool is_sound() const noexcept {
    std::size_t blocks = 0;
    std::size_t bytes = 0;
    return spans_.is_sound() &&
           count_blocks(blocks, bytes, [this](void* page) { return pages_.check(page); }) &&
           blocks == blocks_out_ && bytes == bytes_out_;
  }

 private:
  void count_out(std::size_t blocks, std::size_t bytes) noexcept {
    peak_blocks_ = std::max(peak_blocks_, blocks_out_ += blocks);
    peak_bytes_ = std::max(peak_bytes_, bytes_out_ += bytes);
    if (spans_.free_bytes() < least_free_bytes())
      least_free_.store(spans_.free_bytes(), std::memory_order_relaxed);
  }

  // False if `used_in(page)` gives size_max.
  template <class UsedIn>
  bool count_blocks(std::size_t& blocks, std::size_t& bytes, UsedIn used_in) const noexcept {
    blocks = bytes = 0;
    return spans_.for_each_span([&](span each) {
      const std::size_t kind = layout_.kind_at(each.start());
      if (each.has(span::is_free) || (kind == 0 && each.has(span::is_internal))) return true;
      const std::size_t used = kind != 0 ? used_in(each.start()) : 1;
      blocks += used;
      bytes += kind != 0 ? used * layout_.shape(kind).size : each.usable();
      return used != size_max;
    });
  }

  page_layout& layout_;
  good_fit spans_;
  small_pages pages_;
  std::uint64_t allocations_ = 0;
  std::uint64_t total_bytes_ = 0;
  std::size_t blocks_out_ = 0;
  std::size_t bytes_out_ = 0;
  std::size_t peak_blocks_ = 0;
  std::size_t peak_bytes_ = 0;
  atomic_cell<std::size_t> least_free_{spans_.free_bytes()};
};

}  // namespace hardcap::detail
