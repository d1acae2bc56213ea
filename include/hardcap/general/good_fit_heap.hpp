// The general heap under a policy: the good fit alone, behind a lock. No call's steps depend on the
// cap or on earlier calls, beyond a fixed bound.
#pragma once

#include <hardcap/general/span_heap.hpp>
#include <hardcap/heap/heap_resource.hpp>
#include <hardcap/heap/mutex.hpp>

namespace hardcap::detail {

template <class Lock>
class good_fit_heap : public lockable_heap<cells_for<Lock>> {
 public:
  static constexpr std::size_t smallest = 4096;
  static constexpr bool closes_fast_path = true;

  // The lists of spans, and the first header.
  static constexpr std::size_t bookkeeping_bytes(std::size_t heap_bytes) noexcept {
    return align_up(span_lists::bytes_for(heap_bytes) + span::header_bytes, cache_line);
  }

  [[gnu::always_inline]] explicit good_fit_heap(memory_range memory) noexcept
      : memory_{memory},
        central_{aligned_start(memory, span::granule), arena_in(memory, {&give_up, this})} {}

  HARDCAP_DETAIL_FLAT void* allocate(request& wanted) noexcept {
    if (!central_.is_possible(wanted)) return nullptr;
    const mutex_guard held{*this, wanted.caller};
    if (void* block = central_.allocate_span(wanted)) return block;
    return central_.refuse(wanted, central_.spans().free_bytes(),
                           central_.spans().largest_at_hand(),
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

  static capabilities caps() noexcept { return {cells_for<Lock>::concurrent, false, true, true}; }
  memory_range memory() const noexcept { return memory_; }
  // For what span_heap allows without the mutex.
  const span_heap& central() const noexcept { return central_; }
  void assume_zeroed(memory_range fresh) noexcept { central_.assume_zeroed(fresh); }
  void notify(process_event event) noexcept { mutex_.notify(event); }

  void lock(const void* caller = nullptr) const noexcept {
    if (HARDCAP_DETAIL_UNLIKELY(mutex_.lock(caller))) central_.rebuild();
  }
  void unlock() const noexcept { mutex_.unlock(); }

 private:
  // It begins a cache line, so that blocks aligned up to that lie alike under any cap.
  static span_arena arena_in(memory_range memory, misuse_handler reject) noexcept {
    unsigned char* start = aligned_start(memory, cache_line) + bookkeeping_bytes(memory.bytes);
    const std::size_t rest = memory.bytes - offset_from(memory.start, start);
    return {start, rest - rest % span::granule, reject};
  }

  static void give_up(void* heap, misuse kind, const void* pointer) noexcept {
    auto& self = *static_cast<good_fit_heap*>(heap);
    abandon_and_abort(self.mutex_, kind, pointer, self.name());
  }

  memory_range memory_;
  mutable heap_mutex<Lock> mutex_;
  mutable span_heap central_;
};

}  // namespace hardcap::detail
