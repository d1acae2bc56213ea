// The default general heap, which serves a whole program's threads under one cap.
//
// One mutex around every call would be slow, and threads would queue for it. So, as in tcmalloc, a
// small block normally comes from and returns to the calling thread's own cache. That is the fast
// path. Everything else acquires the mutex and goes to cached_heap or central_heap.
//
// The heap's memory holds, in this order: the threads' slots, the lists of pages, the free lists of
// spans, the page table and the arena. Start with doc/internals/general-heap.md, which draws them.
#pragma once

#include <hardcap/cache/thread_listener.hpp>
#include <hardcap/general/cached_heap.hpp>
#include <hardcap/heap/heap_resource.hpp>
#include <hardcap/heap/mutex.hpp>

namespace hardcap::detail {

// Tells general_heap which thread is calling. `hardcap size` substitutes its own type, to replay
// the calls of many threads on one.
struct calling_thread {
  [[gnu::always_inline]] static std::uintptr_t identity() noexcept { return thread_identity(); }

  // A new thread may reuse the identity of one that has ended. This number tells the two apart, on
  // systems that can.
  static std::uintptr_t serial() noexcept {
#if HARDCAP_DETAIL_THREAD_TABLE
    return static_cast<std::uintptr_t>(kernel_thread_id());
#else
    return thread_identity();
#endif
  }
};

// heap_defaults describes the functions that every heap has.
template <class Caller = calling_thread>
class general_heap : public lockable_heap<atomic_cells> {
  // Where each part of the memory begins, counted from its first cache line. The slots are at zero.
  struct offsets {
    constexpr offsets(std::size_t bytes, cap_tier tier) noexcept
        : page_lists{thread_directory::bytes_for(max_caches_for(bytes, tier))},
          gap_lists{page_lists + small_pages::bytes_for(tier)},
          table{gap_lists + span_lists::bytes_for(bytes)},
          arena{align_up(table + page_layout::table_bytes(bytes, tier) + span::header_bytes,
                         cache_line)} {}

    std::size_t page_lists;
    std::size_t gap_lists;
    std::size_t table;
    std::size_t arena;
  };

 public:
  static constexpr std::size_t smallest = cap_tiers[0].smallest_cap;

  // An upper bound on the bytes that are not arena. It includes what is lost by aligning the start,
  // and by rounding the arena down to whole pages.
  static constexpr std::size_t bookkeeping_bytes(std::size_t heap_bytes) noexcept {
    return cache_line + offsets{heap_bytes, tier_of(heap_bytes)}.arena +
           tier_of(heap_bytes).page_bytes();
  }

  explicit general_heap(memory_range memory) noexcept : general_heap{memory, memory.bytes} {}

  // For `hardcap size`: a heap that is tuned for `cap` bytes, but can grow into all of `memory`.
  general_heap(memory_range memory, std::size_t cap) noexcept
      : general_heap{memory, cap, aligned_start(memory, cache_line),
                     offsets{memory.bytes, tier_of(cap)}} {}

  HARDCAP_DETAIL_INLINE void* allocate_fast(std::size_t bytes, std::size_t alignment) noexcept {
    cache_slot* own = own_slot();
    return HARDCAP_DETAIL_LIKELY(own != nullptr) ? allocate_fast(*own, bytes, alignment) : nullptr;
  }

  // The fast path, for a caller that already knows its slot. Relaxed: a thread that finds the limit
  // at zero goes on to the allocation lock, whose load is an acquire.
  HARDCAP_DETAIL_INLINE void* allocate_fast(cache_slot& own, std::size_t bytes,
                                            std::size_t alignment) noexcept {
    if (HARDCAP_DETAIL_UNLIKELY(bytes >= fast_limit_.load(std::memory_order_relaxed)) ||
        HARDCAP_DETAIL_UNLIKELY(!divides_alignment(alignment, span::granule)))
      return nullptr;
    return pop(own, layout_.class_for(bytes), bytes);
  }

  // lock() on the resource closes the fast path by zeroing its size limit. So one comparison tests
  // both the size and the allocation lock.
  static constexpr bool closes_fast_path = true;
  void on_lock(on_violation /*reaction*/, waivers /*waiver_rule*/) noexcept {
    fast_limit_.store(0, std::memory_order_relaxed);
  }

  void* allocate(request& wanted) noexcept {
    if (void* block = allocate_fast(wanted.bytes, wanted.alignment)) return block;
    if (!central_.is_possible(wanted)) return nullptr;
    const std::size_t size_class = layout_.class_for(wanted.bytes, wanted.alignment);
    if (size_class != 0) return allocate_small(size_class, wanted);
    const mutex_guard held{*this, wanted.caller};
    return cached_.allocate_large(own_slot(), wanted);
  }

  // Returns null for a small block, which the caller then allocates and clears as usual. A page has
  // been written to, so no clearing could be saved.
  void* allocate_zeroed(std::size_t bytes) noexcept {
    request wanted{bytes, default_alignment};
    if (bytes <= layout_.largest() || !central_.is_possible(wanted)) return nullptr;
    lock();
    const untouched_range untouched = central_.spans().untouched();
    void* block = cached_.allocate_large(own_slot(), wanted);
    unlock();
    return untouched.clear(block, bytes);
  }

  HARDCAP_DETAIL_INLINE bool deallocate_fast(void* pointer) noexcept {
    cache_slot* own = own_slot();
    return HARDCAP_DETAIL_LIKELY(own != nullptr) && deallocate_fast(*own, pointer);
  }

  HARDCAP_DETAIL_INLINE bool deallocate_fast(cache_slot& own, void* pointer) noexcept {
    const std::size_t size_class = layout_.class_of_block(pointer);
    if (HARDCAP_DETAIL_UNLIKELY(size_class == 0)) return false;
    return own.use([&](thread_cache& cache) {
      return cache.try_push(size_class, pointer, layout_.shape(size_class).size);
    });
  }

  void deallocate(void* pointer, std::size_t /*bytes*/, std::size_t /*alignment*/,
                  const void* caller) noexcept {
    const std::size_t size_class = layout_.class_at(pointer);
    size_class != 0 ? deallocate_small(pointer, size_class, caller)
                    : deallocate_large(pointer, caller);
  }

  std::size_t usable_size(const void* pointer, const void* caller) const noexcept {
    const std::size_t size_class = layout_.class_at(pointer);
    if (size_class != 0) return live_size(pointer, size_class, caller);
    const mutex_guard held{*this, caller};
    return central_.spans().live_span(pointer).usable();
  }

  // A failed attempt to move takes back the caches, which may free the memory next to the block. So
  // this heap has its own reallocate(), which then tries once more. For a block that may not move,
  // it takes the caches back itself, if an internal span is in the way.
  static constexpr bool reallocates = true;
  void* reallocate(resize_request& wanted) noexcept {
    void* block = resize_or_move(*this, wanted);
    if (block != nullptr || layout_.class_at(wanted.block) != 0) return block;
    if (!wanted.may_move) {
      const mutex_guard held{*this, wanted.caller};
      if (!central_.spans().is_blocked_by_internal_span(span{wanted.block})) return nullptr;
      cached_.take_back_under_pressure(own_slot());
    }
    return resize_or_move(*this, wanted);
  }

  bool resize(resize_request& wanted) noexcept {
    const std::size_t size_class = layout_.class_at(wanted.block);
    if (size_class == 0) {
      const mutex_guard held{*this, wanted.caller};
      return central_.resize_span(wanted.block, wanted.bytes);
    }
    const std::size_t size = layout_.shape(size_class).size;
    if (wanted.bytes > size ||
        (wanted.wants_best_fit && layout_.class_for(wanted.bytes) != size_class))
      return false;
    poisoning::resize(wanted.block, wanted.bytes, size);
    return true;
  }

  // Only a span can move down into its neighbour.
  void* slide(resize_request& wanted, std::size_t kept) noexcept {
    return layout_.class_at(wanted.block) == 0 ? central_.slide(*this, wanted, kept) : nullptr;
  }

  statistics stats() const noexcept {
    const mutex_guard held{*this};
    return cached_.stats(own_slot());
  }
  bool check_integrity() const noexcept {
    const mutex_guard held{*this};
    return central_.is_sound();
  }

  static capabilities caps() noexcept { return {true, false, false, true}; }
  memory_range memory() const noexcept { return memory_; }
  // For the functions of span_heap that need no mutex.
  const span_heap& central() const noexcept { return central_; }
  void assume_zeroed(memory_range fresh) noexcept { central_.assume_zeroed(fresh); }

  // Lets the compiler fold a static heap's page size into the fast path.
  [[gnu::always_inline]] void assume_tier(cap_tier tier) const noexcept {
    layout_.assume_tier(tier);
  }

  // Lets the global heap keep each thread's slot in thread-local storage, to save the hash lookup.
  // The heap calls `forget` on a thread whose pointer is about to go stale: when it ends, and when
  // it begins a fork. The latter relies on notify(), which only a global heap receives.
  void allow_remembered_slots(void (*forget)() noexcept) noexcept { forget_slot_ = forget; }
  // The calling thread's slot. Null if it has none, or while a fork is under way.
  cache_slot* slot_to_remember() const noexcept {
    return forks_.no_fork_pending() ? own_slot() : nullptr;
  }
  void notify(process_event event) noexcept {
    if (forks_.must_renew_after(event)) forks_.finish_renewal();
    if (event == process_event::before_fork && forget_slot_ != nullptr) forget_slot_();
  }

  // Acquires the mutex, and repairs the heap if the last holder left an update unfinished.
  void lock(const void* caller = nullptr) const noexcept {
    listener_.stay_listed();
    if (HARDCAP_DETAIL_UNLIKELY(mutex_.lock(caller))) cached_.rebuild();
  }
  void unlock() const noexcept { mutex_.unlock(); }

 private:
  // The public constructors delegate through these steps, to compute the offsets and then the arena
  // only once.
  general_heap(memory_range memory, std::size_t cap, unsigned char* start, offsets parts) noexcept
      : general_heap{memory, cap, start, parts,
                     span_arena{start + parts.arena,
                                (memory.bytes - offset_from(memory.start, start + parts.arena)) &
                                    (0 - tier_of(cap).page_bytes()),
                                {&abort_on_misuse, this}}} {}

  // Without a heavy fence no cache could be taken back, so the heap then has no slots.
  general_heap(memory_range memory, std::size_t cap, unsigned char* start, offsets parts,
               const span_arena& spans) noexcept
      : layout_{start + parts.table, spans, tier_of(cap)},
        threads_{start, parts.page_lists != 0 && asymmetric_fence::prepare()
                            ? max_caches_for(memory.bytes, tier_of(cap))
                            : 0},
        memory_{memory},
        central_{start + parts.gap_lists, start + parts.page_lists, spans, tier_of(cap), layout_},
        cached_{central_, threads_, cap},
        listener_{{this, &thread_ends, &forked, &resumes}} {}

  [[gnu::always_inline]] cache_slot* own_slot() const noexcept {
    return threads_.find(Caller::identity());
  }

  // The calling thread's slot, which it gets now if it has none. Null if all slots are taken, or if
  // the thread's end would go unnoticed. The caller holds the mutex.
  cache_slot* acquire_slot() noexcept {
    if (cache_slot* own = own_slot()) return own;
    if (threads_.is_full() || !listener_.watch_this_thread()) return nullptr;
    return &threads_.add(Caller::identity());
  }

  // Like acquire_slot(), but a thread that has only freed gets a slot after some 32 frees in a row.
  // The C library frees a few blocks on an ending thread after its last hook has run, and a slot
  // that it got then would never be vacated.
  cache_slot* slot_for_a_free() noexcept {
    if (cache_slot* own = own_slot()) return own;
    const std::uintptr_t thread = Caller::serial();
    frees_in_a_row_ = std::exchange(last_to_free_, thread) == thread ? frees_in_a_row_ + 1 : 0;
    return frees_in_a_row_ >= 32 ? acquire_slot() : nullptr;
  }

  // Tries the cache without the mutex first. allocate_fast() has not looked there if the alignment
  // is above 16, or if the resource is locked.
  [[gnu::noinline]] void* allocate_small(std::size_t size_class, request& wanted) noexcept {
    cache_slot* own = own_slot();
    if (void* block = own != nullptr ? pop(*own, size_class, wanted.bytes) : nullptr) return block;
    lock(wanted.caller);
    void* block = cached_.allocate_small(acquire_slot(), size_class, wanted);
    const memory_range ahead = cached_.claim_to_prefault();
    unlock();
    // prefault() keeps the contents, but ThreadSanitizer would report a race with their next user.
    if (!HARDCAP_DETAIL_TSAN) prefault(ahead.start, ahead.bytes);
    return block;
  }

  [[gnu::always_inline]] static void* pop(cache_slot& own, std::size_t size_class,
                                          std::size_t bytes) noexcept {
    return handed_out(own.use([size_class](thread_cache& cache) { return cache.pop(size_class); }),
                      bytes);
  }

  // The size of a small block. Aborts unless `pointer`, which lies in a page, is a live block. User
  // data can look like the free mark, so a marked block is looked up before it is called free.
  std::size_t live_size(const void* pointer, std::size_t size_class,
                        const void* caller) const noexcept {
    if (layout_.class_of_block(pointer) == 0)
      abort_on(misuse::interior_pointer, pointer, name(), caller);
    if (HARDCAP_DETAIL_UNLIKELY(free_mark::is_on(pointer, small_mark_end)) &&
        is_free(pointer, size_class))
      abort_on(misuse::double_free, pointer, name(), caller);
    return layout_.shape(size_class).size;
  }

  [[gnu::cold, gnu::noinline]] bool is_free(const void* block,
                                            std::size_t size_class) const noexcept {
    const mutex_guard held{*this};
    return cached_.is_free(block, size_class);
  }

  [[gnu::noinline]] void deallocate_small(void* pointer, std::size_t size_class,
                                          const void* caller) noexcept {
    live_size(pointer, size_class, caller);
    const mutex_guard held{*this, caller};
    cached_.deallocate(slot_for_a_free(), size_class, pointer);
  }

  void deallocate_large(void* pointer, const void* caller) noexcept {
    const mutex_guard held{*this, caller};
    central_.deallocate_span(pointer);
  }

  static void abort_on_misuse(void* heap, misuse kind, const void* pointer) noexcept {
    auto& self = *static_cast<general_heap*>(heap);
    abandon_and_abort(self.mutex_, kind, pointer, self.name());
  }

  // thread_ends(), forked() and resumes() are the callbacks that thread_listener describes.
  static void thread_ends(void* heap) noexcept {
    auto& self = *static_cast<general_heap*>(heap);
    const mutex_guard held{self};
    if (cache_slot* own = self.own_slot()) {
      if (self.forget_slot_ != nullptr) self.forget_slot_();
      self.cached_.release(*own);
      self.threads_.remove(*own);
    }
  }
  static void forked(void* heap) noexcept {
    static_cast<general_heap*>(heap)->mutex_.renew();
    static_cast<general_heap*>(heap)->threads_.hide_all();
  }
  static void resumes(void* heap) noexcept {
    static_cast<general_heap*>(heap)->threads_.vacate_all();
  }

  page_layout layout_;
  // The fast path serves requests of fewer bytes than this.
  atomic_cell<std::size_t> fast_limit_{layout_.largest() + 1};
  thread_directory threads_;
  memory_range memory_;
  void (*forget_slot_)() noexcept = nullptr;
  fork_watch forks_;
  // The slow path writes the members from here on. They stay off the cache lines of those above,
  // which every fast path reads.
  alignas(cache_line) mutable heap_mutex<thread_safe> mutex_;
  mutable central_heap central_;
  alignas(cache_line) mutable cached_heap cached_;
  // The last thread that freed without a slot, and how often it has done so in a row.
  std::uintptr_t last_to_free_ = 0;
  unsigned frees_in_a_row_ = 0;
  // It is the last member, so that no ending thread sees a heap half built or half destroyed.
  mutable thread_listener listener_;
};

}  // namespace hardcap::detail
