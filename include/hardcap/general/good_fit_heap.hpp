// The general heap for every policy but the default: a span_heap behind a mutex, with no pages and
// no thread caches. It is for real-time threads and firmware, which need a bounded worst case more
// than a fast average. An allocation or a free takes a bounded number of steps, whatever the cap
// and the earlier calls. doc/internals/general-heap.md describes both heaps.
#pragma once

#include <hardcap/general/span_heap.hpp>
#include <hardcap/heap/heap_resource.hpp>
#include <hardcap/heap/mutex.hpp>

namespace hardcap::detail {

// Its memory holds the heads of the free lists, and then the arena. heap_defaults describes the
// functions that every heap has.
template <class Policy>
class good_fit_heap : public lockable_heap<cells_for<Policy>> {
 public:
  static constexpr std::size_t smallest = 4096;
  // allocate_fast() always gives null here, so its caller need not test the allocation lock first.
  static constexpr bool closes_fast_path = true;

  // The bytes before the arena: the heads of the free lists, and the first span's header.
  static constexpr std::size_t bookkeeping_bytes(std::size_t heap_bytes) noexcept {
    return align_up(span_lists::bytes_for(heap_bytes) + span::header_bytes, cache_line);
  }

  [[gnu::always_inline]] explicit good_fit_heap(memory_range memory) noexcept
      : memory_{memory},
        central_{aligned_start(memory, span::granule), arena_in(memory, {&abort_on_misuse, this})} {
  }

  HARDCAP_DETAIL_FLATTEN void* allocate(request& wanted) noexcept {
    if (!central_.is_possible(wanted)) return nullptr;
    const mutex_guard held{*this, wanted.caller};
    if (void* block = central_.allocate_span(wanted)) return block;
    return central_.refuse(wanted, central_.spans().free_bytes(),
                           central_.spans().largest_without_search(),
                           wording("E30 % %",
                                   "% bytes are free, but the largest piece has %, to within a "
                                   "32nd and before alignment. Raise the cap."));
  }

  void* allocate_zeroed(std::size_t bytes) noexcept {
    request wanted{bytes, default_alignment};
    if (!central_.is_possible(wanted)) return nullptr;
    lock();
    const untouched_range untouched = central_.spans().untouched();
    void* block = central_.allocate_span(wanted);
    unlock();
    return untouched.clear(block, bytes);
  }

  void deallocate(void* pointer, std::size_t /*bytes*/, std::size_t /*alignment*/,
                  const void* caller) noexcept {
    const mutex_guard held{*this, caller};
    central_.deallocate_span(pointer);
  }

  std::size_t usable_size(const void* pointer, const void* caller) const noexcept {
    const mutex_guard held{*this, caller};
    return central_.spans().live_span(pointer).usable();
  }

  bool resize(resize_request& wanted) noexcept {
    const mutex_guard held{*this, wanted.caller};
    return central_.resize_span(wanted.block, wanted.bytes);
  }
  void* slide(resize_request& wanted, std::size_t kept) noexcept {
    return central_.slide(*this, wanted, kept);
  }

  statistics stats() const noexcept {
    const mutex_guard held{*this};
    return central_.stats();
  }
  bool check_integrity() const noexcept {
    const mutex_guard held{*this};
    return central_.is_sound();
  }

  static capabilities caps() noexcept { return {cells_for<Policy>::concurrent, false, true, true}; }
  memory_range memory() const noexcept { return memory_; }
  // For the functions of span_heap that need no mutex.
  const span_heap& central() const noexcept { return central_; }
  void assume_zeroed(memory_range fresh) noexcept { central_.assume_zeroed(fresh); }
  void notify(process_event event) noexcept { mutex_.notify(event); }

  // Acquires the mutex, and repairs the heap if the last holder left an update unfinished.
  void lock(const void* caller = nullptr) const noexcept {
    if (HARDCAP_DETAIL_UNLIKELY(mutex_.lock(caller))) central_.rebuild();
  }
  void unlock() const noexcept { mutex_.unlock(); }

 private:
  // The arena starts on a cache line. So blocks with an alignment up to that get the same layout
  // whatever the cap and the buffer's address, which cap_needed() relies on.
  static span_arena arena_in(memory_range memory, misuse_handler reject) noexcept {
    unsigned char* start = aligned_start(memory, cache_line) + bookkeeping_bytes(memory.bytes);
    const std::size_t rest = memory.bytes - offset_from(memory.start, start);
    return {start, rest - rest % span::granule, reject};
  }

  static void abort_on_misuse(void* heap, misuse kind, const void* pointer) noexcept {
    auto& self = *static_cast<good_fit_heap*>(heap);
    abandon_and_abort(self.mutex_, kind, pointer, self.name());
  }

  memory_range memory_;
  mutable heap_mutex<Policy> mutex_;
  mutable span_heap central_;
};

}  // namespace hardcap::detail
