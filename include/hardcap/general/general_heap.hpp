// The general heap with pages and caches. The common call uses the thread's own cache, and all
// others take the mutex.
//
// Its memory holds, in this order: the threads' leases, the lists of pages, the lists of spans, the
// table of pages, and the arena.
#pragma once

#include <hardcap/cache/thread_listener.hpp>
#include <hardcap/general/cached_heap.hpp>
#include <hardcap/heap/heap_resource.hpp>
#include <hardcap/heap/mutex.hpp>

namespace hardcap::detail {

// Who is calling. `hardcap size` replays many threads' calls on one.
struct calling_thread {
  [[gnu::always_inline]] static std::uintptr_t identity() noexcept { return thread_identity(); }

  // Where it can, this differs from that of an ended thread of the same identity.
  static std::uintptr_t serial() noexcept {
#if HARDCAP_DETAIL_THREAD_TABLE
    return static_cast<std::uintptr_t>(kernel_thread_id());
#else
    return thread_identity();
#endif
  }
};

template <class Caller = calling_thread>
class general_heap : public lockable_heap<atomic_cells> {
  // Where each part begins, after the padding to a cache line.
  struct offsets {
    constexpr offsets(std::size_t bytes, cap_tier tier) noexcept
        : page_lists{thread_directory::bytes_for(most_caches_for(bytes, tier))},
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

  // At most. The arena is cut down to whole pages.
  static constexpr std::size_t bookkeeping_bytes(std::size_t heap_bytes) noexcept {
    return cache_line + offsets{heap_bytes, tier_of(heap_bytes)}.arena +
           tier_of(heap_bytes).page_bytes();
  }

  explicit general_heap(memory_range memory) noexcept : general_heap{memory, memory.bytes} {}

  // It behaves as a heap of `cap` bytes would, but can grow into all of `memory`.
  general_heap(memory_range memory, std::size_t cap) noexcept
      : general_heap{memory, cap, aligned_start(memory, cache_line),
                     offsets{memory.bytes, tier_of(cap)}} {}

  HARDCAP_DETAIL_INLINE void* allocate_fast(std::size_t bytes, std::size_t alignment) noexcept {
    cache_lease* own = own_lease();
    return HARDCAP_DETAIL_LIKELY(own != nullptr) ? allocate_fast(*own, bytes, alignment) : nullptr;
  }

  // Relaxed: a thread that finds the limit at zero goes on to the gate, which acquires.
  HARDCAP_DETAIL_INLINE void* allocate_fast(cache_lease& own, std::size_t bytes,
                                            std::size_t alignment) noexcept {
    if (HARDCAP_DETAIL_UNLIKELY(bytes >= fast_limit_.load(std::memory_order_relaxed)) ||
        HARDCAP_DETAIL_UNLIKELY(!divides_alignment(alignment, span::granule)))
      return nullptr;
    return pop(own, layout_.kind_for(bytes), bytes);
  }

  static constexpr bool closes_fast_path = true;
  void on_lock(on_violation /*reaction*/, waivers /*waiver_rule*/) noexcept {
    fast_limit_.store(0, std::memory_order_relaxed);
  }

  void* allocate(request& wanted) noexcept {
    if (void* block = allocate_fast(wanted.bytes, wanted.alignment)) return block;
    if (!central_.is_possible(wanted)) return nullptr;
    const std::size_t kind = layout_.kind_for(wanted.bytes, wanted.alignment);
    if (kind != 0) return allocate_small(kind, wanted);
    const mutex_guard held{*this, wanted.caller};
    return cached_.allocate_large(own_lease(), wanted);
  }

  // It leaves a small block to the full path, since its page has been written to.
  void* allocate_zeroed(std::size_t bytes) noexcept {
    request wanted{bytes, default_alignment};
    if (bytes <= layout_.largest() || !central_.is_possible(wanted)) return nullptr;
    lock();
    const untouched_range untouched = central_.spans().untouched();
    void* block = cached_.allocate_large(own_lease(), wanted);
    unlock();
    return untouched.clear(block, bytes);
  }

  HARDCAP_DETAIL_INLINE bool deallocate_fast(void* pointer) noexcept {
    cache_lease* own = own_lease();
    return HARDCAP_DETAIL_LIKELY(own != nullptr) && deallocate_fast(*own, pointer);
  }

  HARDCAP_DETAIL_INLINE bool deallocate_fast(cache_lease& own, void* pointer) noexcept {
    const std::size_t kind = layout_.kind_of_block(pointer);
    if (HARDCAP_DETAIL_UNLIKELY(kind == 0)) return false;
    return own.use([&](thread_cache& cache) {
      return cache.try_push(kind, pointer, layout_.shape(kind).size);
    });
  }

  void deallocate(void* pointer, std::size_t /*bytes*/, std::size_t /*alignment*/,
                  const void* caller) noexcept {
    const std::size_t kind = layout_.kind_at(pointer);
    kind != 0 ? deallocate_small(pointer, kind, caller) : deallocate_large(pointer, caller);
  }

  std::size_t usable_size(const void* pointer, const void* caller) const noexcept {
    const std::size_t kind = layout_.kind_at(pointer);
    if (kind != 0) return live_size(pointer, kind, caller);
    const mutex_guard held{*this, caller};
    return central_.spans().live_span(pointer).usable();
  }

  // Taking back the caches may have freed a neighbour, so it then tries again.
  static constexpr bool reallocates = true;
  void* reallocate(resize_request& wanted) noexcept {
    void* block = resize_or_move(*this, wanted);
    if (block != nullptr || layout_.kind_at(wanted.block) != 0) return block;
    if (!wanted.may_move) {
      const mutex_guard held{*this, wanted.caller};
      if (!central_.spans().is_hemmed_in_by_the_heap(span{wanted.block})) return nullptr;
      cached_.take_back_under_pressure(own_lease());
    }
    return resize_or_move(*this, wanted);
  }

  bool resize(resize_request& wanted) noexcept {
    const std::size_t kind = layout_.kind_at(wanted.block);
    if (kind == 0) {
      const mutex_guard held{*this, wanted.caller};
      return central_.resize_span(wanted.block, wanted.bytes);
    }
    const std::size_t size = layout_.shape(kind).size;
    if (wanted.bytes > size || (wanted.wants_best_fit && layout_.kind_for(wanted.bytes) != kind))
      return false;
    poisoning::resize(wanted.block, wanted.bytes, size);
    return true;
  }

  void* slide(resize_request& wanted, std::size_t kept) noexcept {
    return layout_.kind_at(wanted.block) == 0 ? central_.slide(*this, wanted, kept) : nullptr;
  }

  statistics stats() const noexcept {
    const mutex_guard held{*this};
    return cached_.stats(own_lease());
  }
  bool check_integrity() const noexcept {
    const mutex_guard held{*this};
    return central_.is_sound();
  }

  static capabilities caps() noexcept { return {true, false, false, true}; }
  memory_range memory() const noexcept { return memory_; }
  // For what span_heap allows without the mutex.
  const span_heap& central() const noexcept { return central_; }
  void assume_zeroed(memory_range fresh) noexcept { central_.assume_zeroed(fresh); }

  // Lets the compiler fold the page size of a static heap into the quick path.
  [[gnu::always_inline]] void assume_tier(cap_tier tier) const noexcept {
    layout_.assume_tier(tier);
  }

  // A caller may keep this thread's lease in thread-local storage, until `forget` is called on the
  // thread: when it ends, and when it begins a fork. That takes the events of a global heap.
  void allow_remembered_leases(void (*forget)() noexcept) noexcept { forget_lease_ = forget; }
  cache_lease* lease_to_remember() const noexcept {
    return forks_.is_quiet() ? own_lease() : nullptr;
  }
  void notify(process_event event) noexcept {
    if (forks_.must_renew_after(event)) forks_.finish_renewal();
    if (event == process_event::before_fork && forget_lease_ != nullptr) forget_lease_();
  }

  void lock(const void* caller = nullptr) const noexcept {
    listener_.stay_listed();
    if (HARDCAP_DETAIL_UNLIKELY(mutex_.lock(caller))) cached_.rebuild();
  }
  void unlock() const noexcept { mutex_.unlock(); }

 private:
  general_heap(memory_range memory, std::size_t cap, unsigned char* start, offsets parts) noexcept
      : general_heap{memory, cap, start, parts,
                     span_arena{start + parts.arena,
                                (memory.bytes - offset_from(memory.start, start + parts.arena)) &
                                    (0 - tier_of(cap).page_bytes()),
                                {&give_up, this}}} {}

  general_heap(memory_range memory, std::size_t cap, unsigned char* start, offsets parts,
               const span_arena& spans) noexcept
      : layout_{start + parts.table, spans, tier_of(cap)},
        threads_{start, parts.page_lists != 0 && asymmetric_fence::prepare()
                            ? most_caches_for(memory.bytes, tier_of(cap))
                            : 0},
        memory_{memory},
        central_{start + parts.gap_lists, start + parts.page_lists, spans, tier_of(cap), layout_},
        cached_{central_, threads_, cap},
        listener_{{this, &thread_ends, &forked, &resumes}} {}

  [[gnu::always_inline]] cache_lease* own_lease() const noexcept {
    return threads_.find(Caller::identity());
  }

  // Under the mutex. Null if this thread cannot have one.
  cache_lease* acquire_lease() noexcept {
    if (cache_lease* own = own_lease()) return own;
    if (threads_.is_full() || !listener_.watch_this_thread()) return nullptr;
    return &threads_.add(Caller::identity());
  }

  // The C library frees a few blocks on an ending thread after its last hook has run, and a lease
  // that began then would never end. So a thread that only frees gets one after many in a row.
  cache_lease* lease_for_a_free() noexcept {
    if (cache_lease* own = own_lease()) return own;
    const std::uintptr_t thread = Caller::serial();
    frees_in_a_row_ = std::exchange(last_to_free_, thread) == thread ? frees_in_a_row_ + 1 : 0;
    return frees_in_a_row_ >= 32 ? acquire_lease() : nullptr;
  }

  [[gnu::noinline]] void* allocate_small(std::size_t kind, request& wanted) noexcept {
    cache_lease* own = own_lease();
    if (void* block = own != nullptr ? pop(*own, kind, wanted.bytes) : nullptr) return block;
    lock(wanted.caller);
    void* block = cached_.allocate_small(acquire_lease(), kind, wanted);
    const memory_range ahead = cached_.claim_to_prefault();
    unlock();
    // It keeps the contents, but ThreadSanitizer would take it for a race with their next user.
    if (!HARDCAP_DETAIL_TSAN) prefault(ahead.start, ahead.bytes);
    return block;
  }

  [[gnu::always_inline]] static void* pop(cache_lease& own, std::size_t kind,
                                          std::size_t bytes) noexcept {
    return handed_out(own.use([kind](thread_cache& cache) { return cache.pop(kind); }), bytes);
  }

  // Aborts unless `pointer`, which lies in a page, is a live block.
  std::size_t live_size(const void* pointer, std::size_t kind, const void* caller) const noexcept {
    if (layout_.kind_of_block(pointer) == 0)
      abort_on(misuse::interior_pointer, pointer, name(), caller);
    if (HARDCAP_DETAIL_UNLIKELY(free_mark::is_on(pointer, small_mark_end)) &&
        is_free(pointer, kind))
      abort_on(misuse::double_free, pointer, name(), caller);
    return layout_.shape(kind).size;
  }

  [[gnu::cold, gnu::noinline]] bool is_free(const void* block, std::size_t kind) const noexcept {
    const mutex_guard held{*this};
    return cached_.is_free(block, kind);
  }

  [[gnu::noinline]] void deallocate_small(void* pointer, std::size_t kind,
                                          const void* caller) noexcept {
    live_size(pointer, kind, caller);
    const mutex_guard held{*this, caller};
    cached_.deallocate(lease_for_a_free(), kind, pointer);
  }

  void deallocate_large(void* pointer, const void* caller) noexcept {
    const mutex_guard held{*this, caller};
    central_.deallocate_span(pointer);
  }

  static void give_up(void* heap, misuse kind, const void* pointer) noexcept {
    auto& self = *static_cast<general_heap*>(heap);
    abandon_and_abort(self.mutex_, kind, pointer, self.name());
  }

  static void thread_ends(void* heap) noexcept {
    auto& self = *static_cast<general_heap*>(heap);
    const mutex_guard held{self};
    if (cache_lease* own = self.own_lease()) {
      if (self.forget_lease_ != nullptr) self.forget_lease_();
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
  // The quick path serves requests below this.
  atomic_cell<std::size_t> fast_limit_{layout_.largest() + 1};
  thread_directory threads_;
  memory_range memory_;
  void (*forget_lease_)() noexcept = nullptr;
  fork_watch forks_;
  // What every thread writes keeps clear of what each call reads.
  alignas(cache_line) mutable heap_mutex<thread_safe> mutex_;
  mutable central_heap central_;
  alignas(cache_line) mutable cached_heap cached_;
  std::uintptr_t last_to_free_ = 0;
  unsigned frees_in_a_row_ = 0;
  // Last, so that no ending thread sees a heap that is half built or half destroyed.
  mutable thread_listener listener_;
};

}  // namespace hardcap::detail
