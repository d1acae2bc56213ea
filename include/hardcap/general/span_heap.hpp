// The good fit with a heap's counts and refusals. Its caller holds the mutex.
#pragma once

#include <hardcap/core/statistics.hpp>
#include <hardcap/general/good_fit.hpp>
#include <hardcap/heap/mutex.hpp>
#include <hardcap/heap/request.hpp>

namespace hardcap::detail {

class span_heap {
 public:
  span_heap(void* lists, const span_arena& arena) noexcept
      : spans_{lists, arena},
        poisoned_{arena.start - span::header_bytes, arena.bytes + span::header_bytes} {}

  static span_request span_for(const request& wanted) noexcept {
    return {good_fit::size_for(wanted.bytes), wanted.alignment};
  }

  const good_fit& spans() const noexcept { return spans_; }

  void assume_zeroed(memory_range fresh) noexcept {
    if (offset_from(fresh.start, spans_.arena().start) < fresh.bytes) spans_.assume_zeroed();
  }

  // False after refusing a request that not even an empty heap could serve. Needs no mutex.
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

  void* allocate_span(const request& wanted) noexcept {
    return counted(spans_.take(span_for(wanted)), wanted.bytes);
  }

  void deallocate_span(void* pointer) noexcept {
    const span freed = spans_.live_span(pointer);
    count_in(1, freed.usable());
    spans_.give_back(freed);
  }

  bool resize_span(void* pointer, std::size_t bytes) noexcept {
    const span old = spans_.live_span(pointer);
    if (bytes > spans_.arena().bytes || !spans_.resize(old, good_fit::size_for(bytes)))
      return false;
    const std::size_t size = span{pointer}.usable();
    poisoning::resize(pointer, bytes, std::max(size, old.usable()));
    count_out(0, size - old.usable());
    count_allocations(0, size);
    return true;
  }

  // Moves a block down into the free span before it. `mutex` is free while the bytes are copied.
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

  // `free` and `largest` are the bytes that are free, and the most that would be served.
  std::nullptr_t refuse(request& wanted, std::size_t free, std::size_t largest,
                        const char* fragmented) const noexcept {
    if (free >= good_fit::size_for(wanted.bytes))
      return wanted.refuse(failure_reason::fragmented, fragmented, free, largest);
    return wanted.refuse(failure_reason::exhausted,
                         wording("E29 % %", "only % of % bytes are free. Raise the cap."), free,
                         spans_.arena().bytes);
  }

  statistics stats() const noexcept {
    statistics result = from_counts(allocations_, blocks_out_);
    result.peak_blocks_used = peak_blocks_;
    result.bytes_in_use = bytes_out_;
    result.peak_bytes_used = peak_bytes_;
    result.capacity_bytes = spans_.arena().bytes;
    result.total_bytes = total_bytes_;
    result.largest_free_block = spans_.largest_at_hand();
    return result;
  }

  // The most that was ever outside the wilderness. Needs no mutex; relaxed, as a mere figure.
  std::size_t peak_extent() const noexcept { return peak_extent_.load(std::memory_order_relaxed); }

  void count_allocations(std::uint64_t blocks, std::uint64_t bytes) noexcept {
    allocations_ += blocks;
    total_bytes_ += bytes;
  }

  // After an update that was cut short, which loses at most the blocks that it was moving.
  [[gnu::cold, gnu::noinline]] void rebuild() noexcept {
    spans_.rebuild();
    blocks_out_ = bytes_out_ = 0;
    for_each_live_span([this](span each) { count_out(1, each.usable()); });
  }

  // The arguments are what is out besides the spans.
  bool is_sound(std::size_t blocks = 0, std::size_t bytes = 0) const noexcept {
    if (!spans_.is_sound()) return false;
    for_each_live_span([&](span each) {
      ++blocks;
      bytes += each.usable();
    });
    return blocks == blocks_out_ && bytes == bytes_out_;
  }

 protected:
  void* counted(void* block, std::size_t bytes) noexcept {
    if (block == nullptr) return nullptr;
    const std::size_t size = span{block}.usable();
    count_out(1, size);
    count_allocations(1, size);
    return handed_out(block, bytes);
  }

  void count_out(std::size_t blocks, std::size_t bytes) noexcept {
    peak_blocks_ = std::max(peak_blocks_, blocks_out_ += blocks);
    peak_bytes_ = std::max(peak_bytes_, bytes_out_ += bytes);
    if (spans_.extent() > peak_extent())
      peak_extent_.store(spans_.extent(), std::memory_order_relaxed);
  }
  void count_in(std::size_t blocks, std::size_t bytes) noexcept {
    blocks_out_ -= blocks;
    bytes_out_ -= bytes;
  }

  good_fit spans_;

 private:
  // Makes the block at least as large as is wanted, so that no other thread can take the room.
  void* extend_down(const resize_request& wanted) noexcept {
    const span old = spans_.live_span(wanted.block);
    const span_request needed = span_for(wanted);
    unsigned char* start = spans_.extend_down(old, needed);
    if (start == nullptr) return nullptr;
    spans_.resize(span{start}, std::max(needed.size, span{start}.size()));
    poisoning::hand_out(start, offset_from(start, old.start()));
    // The peak is to count the block at its final size.
    bytes_out_ += span{start}.size() - old.size();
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
  std::size_t blocks_out_ = 0;
  std::size_t bytes_out_ = 0;
  std::size_t peak_blocks_ = 0;
  std::size_t peak_bytes_ = 0;
  atomic_cell<std::size_t> peak_extent_{0};
};

}  // namespace hardcap::detail
