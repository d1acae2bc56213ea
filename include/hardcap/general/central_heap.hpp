// The central heap is the part of the default general heap that all threads share: the spans, and
// the pages of small blocks. Thread caches refill from it and flush to it. It knows nothing of
// them, and counts a cached block as in use. doc/internals/general-heap.md shows the layers.
#pragma once

#include <hardcap/general/small_pages.hpp>
#include <hardcap/general/span_heap.hpp>

namespace hardcap::detail {

// The caller holds the heap's mutex.
class central_heap : public span_heap {
 public:
  central_heap(void* gap_lists, void* page_lists, const span_arena& arena, cap_tier tier,
               page_layout& layout) noexcept
      : span_heap{gap_lists, arena}, layout_{layout}, pages_{page_lists, tier, layout, spans_} {}

  const page_layout& layout() const noexcept { return layout_; }
  std::size_t small_bytes_in_use() const noexcept { return small_bytes_in_use_; }
  bool is_free(const void* block, std::size_t size_class) const noexcept {
    return pages_.is_free(block, size_class);
  }

  // small_pages::take(), which also counts the blocks as in use. They keep their free marks.
  template <class Put>
  std::size_t take_small(std::size_t size_class, page_choice from, std::size_t limit,
                         Put put) noexcept {
    const std::size_t count = pages_.take(size_class, from, limit, put);
    add_small_in_use(count, count * layout_.shape(size_class).size);
    return count;
  }

  // Returns one small block, or a batch of them as for small_pages::give_back().
  void give_back_small(std::size_t size_class, void* block) noexcept {
    give_back_small(size_class, 1, [block](std::size_t /*at*/) { return block; });
  }
  template <class BlockAt>
  void give_back_small(std::size_t size_class, std::size_t count, BlockAt freed) noexcept {
    pages_.give_back(size_class, count, freed);
    subtract_in_use(count, count * layout_.shape(size_class).size);
    small_bytes_in_use_ -= count * layout_.shape(size_class).size;
  }

  // Allocates one block for the user, bypassing the caches, or returns null. A small block for
  // which no page is to be had gets a span, since a gap too small for a page may still hold it.
  void* allocate(std::size_t size_class, page_choice from, const request& wanted) noexcept {
    void* block = nullptr;
    const auto put = [&block](std::size_t /*at*/, void* taken) { block = taken; };
    if (size_class == 0 || take_small(size_class, from, 1, put) == 0) return allocate_span(wanted);
    count_allocations(1, layout_.shape(size_class).size);
    return handed_out(free_mark::wiped(block, small_mark_end), wanted.bytes);
  }

  // The last attempt at a request. It searches every gap before it refuses.
  void* allocate_or_refuse(std::size_t size_class, request& wanted) noexcept {
    if (void* block = allocate(size_class, {}, wanted)) return block;
    if (void* block = hand_out_span(spans_.take_by_search(span_for(wanted)), wanted.bytes))
      return block;
    const std::size_t free = spans_.free_bytes() + pages_.free_bytes();
    // A page of another size class has a large enough block. Quoting that as the largest piece
    // would make the refusal look wrong.
    if (pages_.largest_free() >= wanted.bytes) {
      return refuse(wanted, free, spans_.largest_by_search(),
                    wording("E32 % %",
                            "% bytes are free, but outside the pages for other sizes the largest "
                            "piece has %, before alignment. Raise the cap."));
    }
    return refuse(
        wanted, free, largest_free(),
        wording("E31 % %",
                "% bytes are free, but the largest piece has %, before alignment. Raise the cap."));
  }

  std::size_t largest_free() const noexcept {
    return std::max(spans_.largest_by_search(), pages_.largest_free());
  }

  // Allocates an internal span for a thread cache or one of its stacks, or returns null. It is
  // aligned and padded to cache lines, so that two threads' caches share none.
  void* take_internal(std::size_t bytes) noexcept {
    void* start = spans_.take({align_up(good_fit::size_for(bytes), cache_line), cache_line, true});
    if (start != nullptr) poisoning::unpoison(start, bytes);
    // No block is added, but the peak extent may have risen.
    add_in_use(0, 0);
    return start;
  }
  void give_back_internal(void* start) noexcept { spans_.give_back(span{start}); }

  void release_empty_pages() noexcept { pages_.release_empty_pages(); }

  // Repairs the spans and then the pages, after an interrupted update.
  [[gnu::cold, gnu::noinline]] void rebuild() noexcept {
    span_heap::rebuild();
    pages_.begin_rebuild();
    small_bytes_in_use_ = 0;
    for_each_page([this](void* page, std::size_t size) {
      const std::size_t used = pages_.rebuild_page(page);
      add_small_in_use(used, used * size);
      return true;
    });
  }

  bool is_sound() const noexcept {
    std::size_t blocks = 0;
    std::size_t bytes = 0;
    return for_each_page([&](void* page, std::size_t size) {
             const std::size_t used = pages_.check(page);
             blocks += used;
             bytes += used * size;
             return used != size_max;
           }) &&
           bytes == small_bytes_in_use_ && span_heap::is_sound(blocks, bytes);
  }

 private:
  void add_small_in_use(std::size_t blocks, std::size_t bytes) noexcept {
    add_in_use(blocks, bytes);
    small_bytes_in_use_ += bytes;
  }

  // Calls `visit(page, block_size)` for each page. The result is as for good_fit::for_each_span().
  template <class Visit>
  bool for_each_page(Visit visit) const noexcept {
    return spans_.for_each_span([&](span each) {
      const std::size_t size_class = layout_.class_at(each.start());
      return size_class == 0 || visit(each.start(), layout_.shape(size_class).size);
    });
  }

  std::size_t small_bytes_in_use_ = 0;
  page_layout& layout_;
  small_pages pages_;
};

}  // namespace hardcap::detail
