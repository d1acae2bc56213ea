// The part of the general heap that all threads share: spans, and pages of small blocks in some of
// them. Its caller holds the mutex. To it, a block in a thread's cache is in use.
#pragma once

#include <hardcap/general/small_pages.hpp>
#include <hardcap/general/span_heap.hpp>

namespace hardcap::detail {

class central_heap : public span_heap {
 public:
  central_heap(void* gap_lists, void* page_lists, const span_arena& arena, cap_tier tier,
               page_layout& layout) noexcept
      : span_heap{gap_lists, arena}, layout_{layout}, pages_{page_lists, tier, layout, spans_} {}

  const page_layout& layout() const noexcept { return layout_; }
  std::size_t small_bytes_out() const noexcept { return small_bytes_out_; }
  bool is_free(const void* block, std::size_t kind) const noexcept {
    return pages_.is_free(block, kind);
  }

  // As small_pages::take().
  template <class Put>
  std::size_t take_small(std::size_t kind, page_choice from, std::size_t most, Put put) noexcept {
    const std::size_t count = pages_.take(kind, from, most, put);
    count_small_out(count, count * layout_.shape(kind).size);
    return count;
  }

  void give_back_small(std::size_t kind, void* block) noexcept {
    give_back_small(kind, 1, [block](std::size_t /*at*/) { return block; });
  }
  template <class BlockAt>
  void give_back_small(std::size_t kind, std::size_t count, BlockAt freed) noexcept {
    pages_.give_back(kind, count, freed);
    count_in(count, count * layout_.shape(kind).size);
    small_bytes_out_ -= count * layout_.shape(kind).size;
  }

  // For a caller, rather than a cache. If there is no page for a small block, any gap will do.
  void* allocate(std::size_t kind, page_choice from, const request& wanted) noexcept {
    void* block = nullptr;
    const auto put = [&block](std::size_t /*at*/, void* taken) { block = taken; };
    if (kind == 0 || take_small(kind, from, 1, put) == 0) return allocate_span(wanted);
    count_allocations(1, layout_.shape(kind).size);
    return handed_out(free_mark::wiped(block, small_mark_end), wanted.bytes);
  }

  // Looks at every gap before it refuses.
  void* allocate_or_refuse(std::size_t kind, request& wanted) noexcept {
    if (void* block = allocate(kind, {}, wanted)) return block;
    if (void* block = counted(spans_.take_by_search(span_for(wanted)), wanted.bytes)) return block;
    const std::size_t free = spans_.free_bytes() + pages_.free_bytes();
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

  // Memory for the heap's own use, in cache lines of its own. Null if there is none.
  void* take_internal(std::size_t bytes) noexcept {
    void* start = spans_.take({align_up(good_fit::size_for(bytes), cache_line), cache_line, true});
    if (start != nullptr) poisoning::unpoison(start, bytes);
    count_out(0, 0);
    return start;
  }
  void give_back_internal(void* start) noexcept { spans_.give_back(span{start}); }

  void release_empty_pages() noexcept { pages_.release_empty_pages(); }

  [[gnu::cold, gnu::noinline]] void rebuild() noexcept {
    span_heap::rebuild();
    pages_.forget();
    small_bytes_out_ = 0;
    for_each_page([this](void* page, std::size_t size) {
      const std::size_t used = pages_.adopt(page);
      count_small_out(used, used * size);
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
           bytes == small_bytes_out_ && span_heap::is_sound(blocks, bytes);
  }

 private:
  void count_small_out(std::size_t blocks, std::size_t bytes) noexcept {
    count_out(blocks, bytes);
    small_bytes_out_ += bytes;
  }

  // With the size of its blocks, and otherwise as good_fit::for_each_span().
  template <class Visit>
  bool for_each_page(Visit visit) const noexcept {
    return spans_.for_each_span([&](span each) {
      const std::size_t kind = layout_.kind_at(each.start());
      return kind == 0 || visit(each.start(), layout_.shape(kind).size);
    });
  }

  std::size_t small_bytes_out_ = 0;
  page_layout& layout_;
  small_pages pages_;
};

}  // namespace hardcap::detail
