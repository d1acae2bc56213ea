// Threads' caches and a mutex, in front of the central heap.
#pragma once

#include <hardcap/block/block_heap.hpp>
#include <hardcap/core/fork_safe_mutex.hpp>
#include <hardcap/core/pages.hpp>
#include <hardcap/general/central_heap.hpp>

namespace hardcap::detail {

HARDCAP_DETAIL_HIDDEN inline constexpr std::size_t smallest_general_heap = 1 << 14;

class general_heap : public gated_heap<atomic_cells> {
 public:
  explicit general_heap(memory_range aligned) noexcept
      : layout_{static_cast<unsigned char*>(aligned.start) +
                    central_heap::table_offset(aligned.bytes),
                aligned.start, aligned.bytes},
        memory_{aligned},
        poisoned_{
            static_cast<char*>(aligned.start) + central_heap::bookkeeping_bytes(aligned.bytes) -
                span::header_bytes,
            aligned.bytes - central_heap::bookkeeping_bytes(aligned.bytes) + span::header_bytes},
        central_{
            static_cast<unsigned char*>(aligned.start), aligned.bytes, layout_, {&let_go, this}},
        slots_{{owners_.data(), has_caches() ? owners_.size() : 0, this, &row_in, &drain}} {}

  void* allocate_quickly(std::size_t bytes, std::size_t alignment) noexcept {
    if (HARDCAP_DETAIL_UNLIKELY(bytes > layout_.largest() ||
                                !divides_alignment(alignment, span::granule)))
      return nullptr;
    auto* row = static_cast<block_cache*>(slots_.cache_at_hand());
    if (HARDCAP_DETAIL_UNLIKELY(row == nullptr)) return nullptr;
    const std::size_t kind = layout_.kind_for(bytes);
    return handed_out(row[kind].pop(small_mark_end), bytes);
  }

  void* allocate(request& wanted) noexcept {
    const std::size_t capacity = central_.spans().capacity();
    if (wanted.bytes > capacity - span::header_bytes) {
      return wanted.refuse(failure_reason::too_large, "the whole heap has % bytes. Raise the cap.",
                           capacity);
    }
    if (wanted.alignment > capacity) {
      return wanted.refuse(failure_reason::over_aligned,
                           "an alignment of % is beyond the heap's size.", wanted.alignment);
    }
    const std::size_t kind = layout_.kind_for(wanted.bytes, wanted.alignment);
    if (block_cache* own = acquire(kind)) {
      if (own->size() == 0) refill(*own, kind);
      if (void* block = own->pop(small_mark_end)) return handed_out(block, wanted.bytes);
    }
    {
      const holding held{*this};
      if (void* block = central_.allocate(kind, wanted.bytes, wanted.alignment))
        return handed_out(block, wanted.bytes);
    }
    return allocate_as_last_resort(kind, wanted);
  }

  [[gnu::always_inline]] void deallocate(void* pointer, std::size_t /*bytes*/,
                                         std::size_t /*alignment*/) noexcept {
    // Kind 0 has no blocks.
    const std::size_t kind = layout_.kind_at(pointer);
    auto* row = static_cast<block_cache*>(slots_.cache_at_hand());
    if (HARDCAP_DETAIL_UNLIKELY(row == nullptr) ||
        HARDCAP_DETAIL_UNLIKELY(!is_block(pointer, kind)) ||
        !row[kind].try_push(pointer, layout_.shape(kind).size, small_mark_end)) {
      deallocate_slowly(pointer);
    }
  }

  std::size_t usable_size(const void* pointer) const noexcept {
    const std::size_t kind = layout_.kind_at(pointer);
    if (kind != 0) return live_size(pointer, kind);
    const holding held{*this};
    return central_.spans().live_span(pointer).usable();
  }

  bool resize(resize_request& wanted) noexcept {
    const std::size_t kind = layout_.kind_at(wanted.block);
    if (kind == 0) {
      const holding held{*this};
      return central_.resize_span(wanted.block, wanted.bytes);
    }
    const std::size_t size = live_size(wanted.block, kind);
    if (wanted.bytes > size || (wanted.wants_best_fit && layout_.kind_for(wanted.bytes) != kind))
      return false;
    marks::resize(wanted.block, wanted.bytes, size);
    return true;
  }

  statistics stats() const noexcept {
    const holding held{*this};
    statistics result = central_.stats();
    for_each_row([&](const block_cache* row) {
      for (std::size_t kind = 1; kind < layout_.kind_count(); ++kind) {
        const std::size_t cached = std::min(row[kind].size(), result.blocks_in_use);
        result.alloc_count += row[kind].allocations();
        result.total_bytes += row[kind].allocations() * layout_.shape(kind).size;
        result.blocks_in_use -= cached;
        result.bytes_in_use -= std::min(cached * layout_.shape(kind).size, result.bytes_in_use);
      }
    });
    result.dealloc_count = from_counts(result.alloc_count, result.blocks_in_use).dealloc_count;
    return result;
  }

  bool check_integrity() const noexcept {
    const holding held{*this};
    return central_.is_sound();
  }

  std::size_t held_back_by_a_thread() const noexcept {
    std::size_t bytes = 0;
    for (std::size_t kind = 1; kind < layout_.kind_count(); ++kind)
      bytes += depth_of(kind) * layout_.shape(kind).size;
    return bytes;
  }

  static capabilities caps() noexcept { return {true, false, true, true}; }
  bool owns(const void* pointer) const noexcept { return central_.spans().owns(pointer); }
  memory_range memory() const noexcept { return memory_; }
  // The most that spans, pages and bookkeeping have ever taken. Needs no mutex.
  std::size_t peak_footprint() const noexcept {
    return memory_.bytes - central_.least_free_bytes();
  }
  void notify(process_event event) noexcept { mutex_.notify(event); }

  void lock() const noexcept {
    if (HARDCAP_DETAIL_UNLIKELY(mutex_.lock())) central_.rebuild();
  }
  void unlock() const noexcept { mutex_.unlock(); }

 private:
  static constexpr std::size_t most_slots = HARDCAP_DETAIL_THREADS ? 64 : 1;
  static constexpr std::size_t deepest = 512;
  using batch = std::array<void*, 128>;

  // A cache holds at most a thousandth of the heap, and at most 32 KiB.
  bool has_caches() const noexcept {
    return HARDCAP_DETAIL_THREADS && memory_.bytes >= (1U << 18U);
  }
  std::size_t depth_of(std::size_t kind) const noexcept {
    if (kind == 0 || !has_caches()) return 0;
    const std::size_t blocks =
        std::min<std::size_t>(memory_.bytes / 1024, 32768) / layout_.shape(kind).size;
    return blocks < 2 ? 0 : std::min(blocks, std::size_t{deepest});
  }

  // A slot's row of caches is made when its first thread comes, and kept for later ones. Only the
  // slot's owner writes the pointer, and it holds the mutex then.
  static void* row_in(void* heap, std::size_t slot) noexcept {
    auto& self = *static_cast<general_heap*>(heap);
    if (self.rows_[slot] != nullptr) return self.rows_[slot];
    const std::size_t kinds = self.layout_.kind_count();
    std::size_t bytes = kinds * sizeof(block_cache);
    for (std::size_t kind = 0; kind < kinds; ++kind)
      bytes += block_cache::bytes_for(self.depth_of(kind));
    const holding held{self};
    auto* row = static_cast<block_cache*>(self.central_.take_internal(align_up(bytes, cache_line)));
    if (row == nullptr) return nullptr;
    auto* entries = reinterpret_cast<unsigned char*>(row + kinds);
    for (std::size_t kind = 0; kind < kinds; ++kind) {
      ::new (row + kind) block_cache{entries, self.depth_of(kind)};
      entries += block_cache::bytes_for(row[kind].depth());
    }
    compiler_barrier();
    return self.rows_[slot] = row;
  }

  // The caller holds the mutex.
  template <class Visit>
  void for_each_row(Visit visit) const noexcept {
    for (const block_cache* row : rows_) {
      if (row != nullptr) visit(row);
    }
  }

  // Null if this thread has no cache for that kind.
  block_cache* acquire(std::size_t kind) noexcept {
    auto* row = static_cast<block_cache*>(kind != 0 ? slots_.acquire_cache() : nullptr);
    return row != nullptr && row[kind].depth() != 0 ? row + kind : nullptr;
  }

  void refill(block_cache& own, std::size_t kind) noexcept {
    const std::size_t slot = slots_.own_slot();
    batch taken;
    std::size_t count = 0;
    {
      const holding held{*this};
      count =
          central_.take_small(kind, slot, taken.data(), std::min(own.depth() / 2, taken.size()));
    }
    own.fill(count, [next = taken.data()]() mutable { return *next++; });
  }

  void flush_some(block_cache& own, std::size_t kind) noexcept {
    batch freed;
    std::size_t count = 0;
    own.unload([&, most = std::min(own.depth() / 2, freed.size())](void* block) {
      if (count == most) return false;
      freed[count++] = block;
      return true;
    });
    const holding held{*this};
    central_.give_back_small(kind, freed.data(), count);
  }

  static void drain(void* heap, std::size_t slot) noexcept {
    auto& self = *static_cast<general_heap*>(heap);
    block_cache* row = slot < most_slots ? self.rows_[slot] : nullptr;
    for (std::size_t kind = 1; row != nullptr && kind < self.layout_.kind_count(); ++kind) {
      while (row[kind].size() != 0) self.flush_some(row[kind], kind);
    }
  }

  [[gnu::cold, gnu::noinline]] void* allocate_as_last_resort(std::size_t kind,
                                                             request& wanted) noexcept {
    drain(this, slots_.own_slot());
    const holding held{*this};
    central_.release_empty_pages();
    void* block = central_.allocate(kind, wanted.bytes, wanted.alignment);
    return block != nullptr ? handed_out(block, wanted.bytes) : central_.refuse(wanted);
  }

  bool is_block(const void* pointer, std::size_t kind) const noexcept {
    return layout_.block_at(pointer, kind) < layout_.shape(kind).count;
  }

  // Aborts unless `pointer`, which lies in a page, is a live block.
  std::size_t live_size(const void* pointer, std::size_t kind) const noexcept {
    if (!is_block(pointer, kind)) abort_on(misuse::interior_pointer, pointer, name());
    const std::size_t size = layout_.shape(kind).size;
    if (HARDCAP_DETAIL_UNLIKELY(free_mark::is_on(pointer, small_mark_end)) &&
        is_free(pointer, kind)) {
      abort_on(misuse::double_free, pointer, name());
    }
    return size;
  }

  [[gnu::cold, gnu::noinline]] bool is_free(const void* block, std::size_t kind) const noexcept {
    const holding held{*this};
    bool is_found = layout_.kind_at(block) != kind || central_.is_free(block, kind);
    for_each_row([&](const block_cache* row) { is_found = is_found || row[kind].holds(block); });
    return is_found;
  }

  [[gnu::noinline]] void deallocate_slowly(void* pointer) noexcept {
    const std::size_t kind = layout_.kind_at(pointer);
    if (kind == 0) {
      const holding held{*this};
      return central_.deallocate_span(pointer);
    }
    const std::size_t size = live_size(pointer, kind);
    if (block_cache* own = acquire(kind)) {
      if (own->is_full()) flush_some(*own, kind);
      own->try_push(free_mark::wiped(pointer, small_mark_end), size, small_mark_end);
      return;
    }
    marks::poison(free_mark::put_on(pointer, small_mark_end), size);
    const holding held{*this};
    central_.give_back_small(kind, &pointer, 1);
  }

  static const char* let_go(void* heap) noexcept {
    static_cast<general_heap*>(heap)->mutex_.abandon();
    return static_cast<general_heap*>(heap)->name();
  }

  page_layout layout_;
  memory_range memory_;
  poisoned_arena poisoned_;
  std::array<block_cache*, most_slots> rows_{};
  std::array<thread_slots::owner, most_slots> owners_{};
  // What every thread writes keeps clear of what each call reads.
  alignas(cache_line) mutable fork_safe_mutex<system_mutex> mutex_;
  mutable central_heap central_;
  // Last, so that no ending thread sees a heap that is half built or half destroyed.
  alignas(cache_line) thread_slots slots_;
};

}  // namespace hardcap::detail
