// What both general heaps need on top of good_fit: requests in bytes, statistics, poisoning, and
// the reason for a refusal. doc/internals/general-heap.md shows where it fits in.
#pragma once

#include <hardcap/core/statistics.hpp>
#include <hardcap/general/good_fit.hpp>
#include <hardcap/heap/mutex.hpp>
#include <hardcap/heap/request.hpp>

namespace hardcap::detail {

// The caller holds the heap's mutex, except where a comment says otherwise.
class span_heap {
 public:
  span_heap(void* lists, const span_arena& arena) noexcept
      : spans_{lists, arena},
        poisoned_{arena.start - span::header_bytes, arena.bytes + span::header_bytes} {}

  static span_request span_for(const request& wanted) noexcept {
    return {good_fit::size_for(wanted.bytes), wanted.alignment};
  }

  const good_fit& spans() const noexcept { return spans_; }

  // Lets calloc skip untouched memory if the arena lies in `fresh`, which began as zeros.
  void assume_zeroed(memory_range fresh) noexcept {
    if (offset_from(fresh.start, spans_.arena().start) < fresh.bytes) spans_.assume_zeroed();
  }

  // Refuses, and returns false for, a request that even an empty heap could not serve. Needs no
  // mutex.
  bool is_possible(request& wanted) const noexcept {
    const std::size_t capacity = spans_.arena().bytes;
    if (wanted.bytes > capacity - span::header_bytes) {
      wanted.refuse(failure_reason::too_large,
                    wording("E27 %", "the whole heap has room for % bytes. Raise the cap."),
                    capacity - span::header_bytes);
      return false;
    }
    if (wanted.alignment > capacity) {
      wanted.refuse(failure_reason::over_aligned,
                    wording("E28 %", "an alignment of % is beyond the heap's size."),
                    wanted.alignment);
      return false;
    }
    return true;
  }

  // Null if there is no room. The caller then tries something else, or calls refuse().
  void* allocate_span(const request& wanted) noexcept {
    return hand_out_span(spans_.take(span_for(wanted)), wanted.bytes);
  }

  void deallocate_span(void* pointer) noexcept {
    const span freed = spans_.live_span(pointer);
    subtract_in_use(1, freed.usable());
    spans_.give_back(freed);
  }

  // Resizes a block in place. False if there is no room after it.
  bool resize_span(void* pointer, std::size_t bytes) noexcept {
    const span old = spans_.live_span(pointer);
    if (bytes > spans_.arena().bytes || !spans_.resize(old, good_fit::size_for(bytes)))
      return false;
    const std::size_t size = span{pointer}.usable();
    poisoning::resize(pointer, bytes, std::max(size, old.usable()));
    // If the block shrank, the difference wraps around and the sum still comes out right.
    add_in_use(0, size - old.usable());
    count_allocations(0, size);
    return true;
  }

  // Grows a block by moving its first `kept` bytes down into the free span before it. Null if that
  // is not possible. The caller does not hold `mutex`: this acquires it twice, so that other
  // threads can go on during the copy.
  template <class Mutex>
  void* slide(Mutex& mutex, resize_request& wanted, std::size_t kept) noexcept {
    if (!is_possible(wanted)) return nullptr;
    void* start = nullptr;
    {
      const mutex_guard held{mutex, wanted.caller};
      start = extend_down(wanted);
    }
    if (start == nullptr) return nullptr;
    byte_mover::find()(start, wanted.block, kept);
    const mutex_guard held{mutex, wanted.caller};
    resize_span(start, wanted.bytes);
    return start;
  }

  // Refuses a request: as fragmented, with the wording `fragmented`, if the `free` bytes would have
  // been enough in one piece, and otherwise as exhausted. `largest` is the largest block available.
  std::nullptr_t refuse(request& wanted, std::size_t free, std::size_t largest,
                        const char* fragmented) const noexcept {
    if (free >= good_fit::size_for(wanted.bytes))
      return wanted.refuse(failure_reason::fragmented, fragmented, free, largest);
    return wanted.refuse(failure_reason::exhausted,
                         wording("E29 % %", "only % of % bytes are free. Raise the cap."), free,
                         spans_.arena().bytes);
  }

  statistics stats() const noexcept {
    statistics result = from_counts(allocations_, blocks_in_use_);
    result.peak_blocks_used = peak_blocks_;
    result.bytes_in_use = bytes_in_use_;
    result.peak_bytes_used = peak_bytes_;
    result.capacity_bytes = spans_.arena().bytes;
    result.total_bytes = total_bytes_;
    result.largest_free_block = spans_.largest_without_search();
    return result;
  }

  // The highest good_fit::extent() so far. Needs no mutex. Relaxed: it publishes no other data.
  std::size_t peak_extent() const noexcept { return peak_extent_.load(std::memory_order_relaxed); }

  // Adds to the lifetime totals, but not to what is in use.
  void count_allocations(std::uint64_t blocks, std::uint64_t bytes) noexcept {
    allocations_ += blocks;
    total_bytes_ += bytes;
  }

  // Repairs the heap after an interrupted update. At most the blocks of that update are leaked.
  [[gnu::cold, gnu::noinline]] void rebuild() noexcept {
    spans_.rebuild();
    blocks_in_use_ = bytes_in_use_ = 0;
    for_each_live_span([this](span each) { add_in_use(1, each.usable()); });
  }

  // Whether the spans are sound and the counts match them. `blocks` and `bytes` are what is in use
  // besides the user's spans, that is, in pages.
  bool is_sound(std::size_t blocks = 0, std::size_t bytes = 0) const noexcept {
    if (!spans_.is_sound()) return false;
    for_each_live_span([&](span each) {
      ++blocks;
      bytes += each.usable();
    });
    return blocks == blocks_in_use_ && bytes == bytes_in_use_;
  }

 protected:
  // Counts and unpoisons a span that was just taken for a request of `bytes`. Null gives null.
  void* hand_out_span(void* block, std::size_t bytes) noexcept {
    if (block == nullptr) return nullptr;
    const std::size_t size = span{block}.usable();
    add_in_use(1, size);
    count_allocations(1, size);
    return handed_out(block, bytes);
  }

  // Adds to what is in use, and updates the peaks, including that of the extent.
  void add_in_use(std::size_t blocks, std::size_t bytes) noexcept {
    peak_blocks_ = std::max(peak_blocks_, blocks_in_use_ += blocks);
    peak_bytes_ = std::max(peak_bytes_, bytes_in_use_ += bytes);
    if (spans_.extent() > peak_extent())
      peak_extent_.store(spans_.extent(), std::memory_order_relaxed);
  }
  void subtract_in_use(std::size_t blocks, std::size_t bytes) noexcept {
    blocks_in_use_ -= blocks;
    bytes_in_use_ -= bytes;
  }

  good_fit spans_;

 private:
  // The first step of slide(). The span grows at once to at least its final size, so that no other
  // thread can take the room during the copy.
  void* extend_down(const resize_request& wanted) noexcept {
    const span old = spans_.live_span(wanted.block);
    const span_request needed = span_for(wanted);
    unsigned char* start = spans_.extend_down(old, needed);
    if (start == nullptr) return nullptr;
    spans_.resize(span{start}, std::max(needed.size, span{start}.size()));
    poisoning::hand_out(start, offset_from(start, old.start()));
    // Not add_in_use(): the peak should count the block only once slide() has trimmed it.
    bytes_in_use_ += span{start}.size() - old.size();
    count_allocations(1, 0);
    return start;
  }

  template <class Visit>
  void for_each_live_span(Visit visit) const noexcept {
    spans_.for_each_span([&](span each) {
      if (!each.has(span::is_free) && !each.has(span::is_internal)) visit(each);
      return true;
    });
  }

  poisoned_arena poisoned_;
  std::uint64_t allocations_ = 0;
  std::uint64_t total_bytes_ = 0;
  // These counts and their peaks include the blocks in thread caches.
  std::size_t blocks_in_use_ = 0;
  std::size_t bytes_in_use_ = 0;
  std::size_t peak_blocks_ = 0;
  std::size_t peak_bytes_ = 0;
  atomic_cell<std::size_t> peak_extent_{0};
};

}  // namespace hardcap::detail
