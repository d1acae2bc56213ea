// The slow path of the default general heap: it decides how much each thread may cache, and when
// the caches are taken back. doc/internals/general-heap.md shows the layers.
//
// Caches make calls fast, but waste the cap. One cached block keeps its whole page from serving
// other sizes, and that page keeps the free spans on either side from merging. So each cache has a
// budget, and the heap takes all caches back:
// - before it refuses a request, after which threads do without caches for a while;
// - before its extent grows by another eighth, so that it grows for live blocks and not for caches;
// - when seven eighths of the small blocks' bytes have been freed, so that cached blocks do not
//   keep the emptied pages alive;
// - in stats().
#pragma once

#include <hardcap/general/thread_cache.hpp>
#include <hardcap/general/thread_directory.hpp>

namespace hardcap::detail {

// The caller holds the heap's mutex. A parameter `own` is the calling thread's slot, or null if it
// has none.
class cached_heap {
 public:
  cached_heap(central_heap& central, thread_directory& threads, std::size_t cap) noexcept
      : central_{central},
        threads_{threads},
        tier_cap_{tier_of(cap).smallest_cap},
        effective_cap_{cap},
        trim_threshold_{tier_cap_} {}

  // Allocates through the caller's cache if it may have one, and else from the central heap.
  void* allocate_small(cache_slot* own, std::size_t size_class, request& wanted) noexcept {
    trim_before_growing(own, central_.layout().page_span());
    if (is_draining_) {
      is_draining_ = false;
      central_.release_empty_pages();
    }
    if (thread_cache* cache = cache_for(own, size_class, true)) {
      if (cache->size(size_class) == 0) cache->refill(central_, size_class, pages_for(own));
      if (void* block = cache->pop(size_class)) return handed_out(block, wanted.bytes);
    }
    void* block = central_.allocate(size_class, pages_for(own), wanted);
    return block != nullptr ? block : allocate_under_pressure(own, size_class, wanted);
  }

  // Allocates a span.
  HARDCAP_DETAIL_FLATTEN void* allocate_large(const cache_slot* own, request& wanted) noexcept {
    trim_before_growing(own, span_heap::span_for(wanted));
    if (HARDCAP_DETAIL_UNLIKELY(is_draining_)) central_.release_empty_pages();
    void* block = central_.allocate_span(wanted);
    return block != nullptr ? block : allocate_under_pressure(own, 0, wanted);
  }

  // Returns untouched memory that the next pages will use, or an empty range. The caller prefaults
  // it after releasing the mutex. Otherwise the page faults would happen under the mutex, and other
  // threads would wait for them. With more than two caches, this stays about eight pages ahead.
  memory_range claim_to_prefault() noexcept {
    const good_fit& spans = central_.spans();
    const untouched_range& fresh = spans.untouched();
    const std::size_t page = central_.layout().page_bytes();
    if (prefaulted_from_ > fresh.end) prefaulted_from_ = fresh.end;
    if (cache_count_ <= 2 || fresh.end - prefaulted_from_ >= 8 * page ||
        prefaulted_from_ < fresh.begin + 2 * page) {
      return {nullptr, 0};
    }
    prefaulted_from_ -= 2 * page;
    return {spans.arena().start + (prefaulted_from_ - address_of(spans.arena().start)), 2 * page};
  }

  // Frees a small block, which the caller has checked to be live.
  void deallocate(cache_slot* own, std::size_t size_class, void* block) noexcept {
    const std::size_t size = central_.layout().shape(size_class).size;
    trim_if_draining(own);
    if (thread_cache* cache = is_draining_ ? nullptr : cache_for(own, size_class, false)) {
      if (cache->size(size_class) == cache->depth(size_class)) cache->flush(central_, size_class);
      cache->try_push(size_class, free_mark::wiped(block, small_mark_end), size);
      return;
    }
    poisoning::poison(free_mark::put_on(block, small_mark_end), size);
    central_.give_back_small(size_class, block);
  }

  // Whether a small block is free, in its page or in any cache. `block` is the start of a block.
  // Linear in the number of slots and of cached blocks of its size class.
  bool is_free(const void* block, std::size_t size_class) const noexcept {
    bool is_found =
        central_.layout().class_at(block) != size_class || central_.is_free(block, size_class);
    for (const cache_slot& each : threads_)
      is_found = is_found || (each.cache() != nullptr && each.cache()->holds(size_class, block));
    return is_found;
  }

  // Takes all caches back, since only then is the largest free block known.
  statistics stats(const cache_slot* own) noexcept {
    take_back(own, true);
    statistics result = central_.stats();
    result.largest_free_block = central_.largest_free();
    for (const cache_slot& left : threads_) {
      if (left.cache() != nullptr) add_counts(*left.cache(), result);
    }
    result.dealloc_count = from_counts(result.alloc_count, result.blocks_in_use).dealloc_count;
    return result;
  }

  // Takes all caches back because memory is short, and suspends caching for some thousand calls.
  // Without that pause, a nearly full heap would create and take back caches in every call. False
  // if a cache could not be taken.
  bool take_back_under_pressure(const cache_slot* own) noexcept {
    uncached_calls_ = 4096 + 64 * cache_count_;
    return take_back(own, true);
  }

  // Returns the calling thread's cache, if it has one, to the central heap.
  void release(cache_slot& own) noexcept {
    if (own.cache() != nullptr) release(own.take());
  }

  // Repairs the heap after an interrupted update.
  [[gnu::cold, gnu::noinline]] void rebuild() noexcept {
    central_.rebuild();
    cache_count_ = 0;
    for (const cache_slot& each : threads_) cache_count_ += each.cache() != nullptr ? 1U : 0U;
  }

 private:
  // The last attempt at a request: takes all caches back, and then serves or refuses it.
  [[gnu::cold, gnu::noinline]] void* allocate_under_pressure(const cache_slot* own,
                                                             std::size_t size_class,
                                                             request& wanted) noexcept {
    const bool took_all = take_back_under_pressure(own);
    void* block = central_.allocate_or_refuse(size_class, wanted);
    if (block != nullptr || took_all) return block;
    return wanted.refuse(
        failure_reason::exhausted,
        wording("E33",
                "the heap is full, and the system forbids the membarrier call that takes back "
                "other threads' caches. Allow it, or raise the cap."));
  }

  // The caller's cache, or null if this call must bypass it. Creates the cache if there is none,
  // and tries to deepen the size class's stack if this call is a miss.
  thread_cache* cache_for(cache_slot* own, std::size_t size_class, bool is_allocating) noexcept {
    if (uncached_calls_ != 0) --uncached_calls_;
    if (own == nullptr || uncached_calls_ != 0) return nullptr;
    thread_cache* cache = own->cache();
    if (cache == nullptr) {
      void* place = central_.take_internal(sizeof(thread_cache));
      if (place == nullptr) return nullptr;
      cache = ::new (place) thread_cache;
      // trim_before_growing() starts at the tier's smallest cap, which keeps one thread's layout
      // the same under every cap of the tier. Many threads have no repeatable layout anyway, so
      // they are not trimmed below a quarter of the cap.
      if (++cache_count_ > 2) trim_threshold_ = std::max(trim_threshold_, effective_cap_ / 4);
    }
    own->grant(cache);
    if (cache->size(size_class) == (is_allocating ? 0 : cache->depth(size_class)))
      deepen(*own, size_class);
    return own->cache() != nullptr && cache->depth(size_class) != 0 ? cache : nullptr;
  }

  // Deepens a stack after a miss, if the cache's budget allows. A cache that is denied again and
  // again is released and starts afresh, since its budget may be tied up in sizes no longer used.
  void deepen(cache_slot& own, std::size_t size_class) noexcept {
    constexpr unsigned max_denials = 512;
    thread_cache& cache = *own.cache();
    const std::size_t size = central_.layout().shape(size_class).size;
    const std::size_t depth = cache.depth_after_miss(
        size_class, size, std::clamp<std::size_t>(tier_cap_ / 256 / cache_count_, 4096, 16384));
    const std::size_t added = depth - cache.depth(size_class);
    if (added == 0) return;
    if (cache.capacity() + thread_cache::capacity_of(added, size) <= cache_budget()) {
      // The cache leaves its slot meanwhile, so that the child of a fork never finds it half
      // changed.
      own.take()->deepen(central_, size_class, depth);
      own.grant(&cache);
    } else if (cache.count_denial() == max_denials) {
      release(own);
    }
  }

  // The part of the cap that is in no used span. Caches and shards trade memory for speed, so both
  // are allowed less as this shrinks.
  std::size_t unused_cap() const noexcept {
    const good_fit& spans = central_.spans();
    return effective_cap_ - std::min(effective_cap_, spans.arena().bytes - spans.free_bytes());
  }

  // The largest thread_cache::capacity() that one cache may grow to. With a single cache it is
  // always an eighth of the tier's smallest cap, so that the layout does not depend on the exact
  // cap.
  std::size_t cache_budget() const noexcept {
    return std::min(tier_cap_ / 8, std::max(effective_cap_ / 16, unused_cap()) / cache_count_ * 2);
  }

  // A thread's shard follows from the index of its slot.
  page_choice pages_for(const cache_slot* own) const noexcept {
    return {own != nullptr ? static_cast<std::size_t>(own - threads_.begin()) : 0,
            std::max(effective_cap_ / 64, unused_cap() / 4)};
  }

  // To trim is to take back the caches of all threads that are not in a call. This trims if
  // allocating `wanted` could push the extent past the threshold.
  void trim_before_growing(const cache_slot* own, const span_request& wanted) noexcept {
    if (HARDCAP_DETAIL_UNLIKELY(central_.spans().extent() + wanted.size > trim_threshold_))
      trim_at_threshold(own, wanted);
  }

  // Trims unless a gap can serve `wanted`. Then it raises the threshold, so that the next trim
  // comes when another eighth of the extent has been used, counting the memory that this one
  // regained.
  [[gnu::noinline]] void trim_at_threshold(const cache_slot* own, span_request wanted) noexcept {
    if (central_.spans().find_gap(wanted) != nullptr) return;
    const std::size_t free_before = central_.spans().free_bytes();
    take_back(own, false);
    const std::size_t regained = central_.spans().free_bytes() - free_before;
    const bool has_gap = central_.spans().find_gap(wanted) != nullptr;
    const std::size_t needed = central_.spans().extent() + (has_gap ? 0 : wanted.size);
    const std::size_t step = needed / 8 - std::min(needed / 8, regained);
    trim_threshold_ = std::max(trim_threshold_, saturating_add(needed, step));
    effective_cap_ = std::max(effective_cap_, std::min(needed, central_.spans().arena().bytes));
  }

  // Trims when the small bytes in use have fallen to an eighth of their peak, not counting what the
  // caller may have cached. The program is then probably freeing a large structure. The heap is
  // "draining" until the next small allocation: freed blocks go straight back to their pages.
  void trim_if_draining(const cache_slot* own) noexcept {
    const std::size_t in_use = central_.small_bytes_in_use();
    if (in_use > peak_small_bytes_) peak_small_bytes_ = in_use;
    if (peak_small_bytes_ < tier_cap_ / 8) return;
    const std::size_t cached =
        own != nullptr && own->cache() != nullptr ? own->cache()->capacity() : 0;
    if (in_use > peak_small_bytes_ / 8 + cached) return;
    peak_small_bytes_ = 0;
    is_draining_ = true;
    take_back(own, false);
  }

  // Takes back the caches and releases the empty pages. Unless `waits` is set, a thread that is in
  // a call keeps its cache. False if any cache is left.
  [[gnu::noinline]] bool take_back(const cache_slot* own, bool waits) noexcept {
    const bool took_all = take_caches<asymmetric_fence>(
        threads_, own,
        [waits] {
          if (waits) sleep_briefly();
          return waits;
        },
        [this](thread_cache* taken) { release(taken); });
    central_.release_empty_pages();
    return took_all;
  }

  void release(thread_cache* taken) noexcept {
    --cache_count_;
    taken->release(central_);
    central_.give_back_internal(taken);
  }

  // Corrects the statistics for a cache that could not be taken back.
  void add_counts(const thread_cache& cache, statistics& to) const noexcept {
    for (std::size_t size_class = 1; size_class < central_.layout().class_count(); ++size_class) {
      const std::size_t size = central_.layout().shape(size_class).size;
      const std::size_t cached = std::min(cache.size(size_class), to.blocks_in_use);
      to.alloc_count += cache.allocations(size_class);
      to.total_bytes += cache.allocations(size_class) * size;
      to.blocks_in_use -= cached;
      to.bytes_in_use -= std::min(cached * size, to.bytes_in_use);
    }
  }

  // A typical slow call writes none of these members, so all cores can keep them cached.
  central_heap& central_;
  thread_directory& threads_;
  // The smallest cap of this heap's tier.
  std::size_t tier_cap_;
  // The cap that budgets are computed from. It grows with the extent if a heap outgrows its nominal
  // cap, which only happens when `hardcap size` replays a run.
  std::size_t effective_cap_;
  // The extent up to which the heap grows without trimming.
  std::size_t trim_threshold_;
  std::size_t cache_count_ = 0;
  // How many more calls for small blocks must bypass the caches.
  std::size_t uncached_calls_ = 0;
  // The peak of the small bytes in use, since the heap last began draining.
  std::size_t peak_small_bytes_ = 0;
  // The lowest address that claim_to_prefault() has given out.
  std::uintptr_t prefaulted_from_ = UINTPTR_MAX;
  bool is_draining_ = false;
};

}  // namespace hardcap::detail
