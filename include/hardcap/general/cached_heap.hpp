// The central heap and the threads' caches together: who may cache how much, and when it is taken
// back. Its caller holds the mutex.
//
// A cached block keeps its page from other sizes, and the page keeps free spans apart. So all
// caches are taken back
//   - before a refusal, after which threads do without them for a while;
//   - before the heap grows by an eighth, so that it grows for live blocks and not for caches;
//   - when seven eighths of the small blocks are freed, so that the rest leave no page behind.
#pragma once

#include <hardcap/general/thread_cache.hpp>
#include <hardcap/general/thread_directory.hpp>

namespace hardcap::detail {

class cached_heap {
 public:
  cached_heap(central_heap& central, thread_directory& threads, std::size_t cap) noexcept
      : central_{central},
        threads_{threads},
        tier_cap_{tier_of(cap).smallest_cap},
        scale_{cap},
        milestone_{tier_cap_} {}

  // In these, `own` is the caller's lease, or null if it has none.
  void* allocate_small(cache_lease* own, std::size_t kind, request& wanted) noexcept {
    trim_before_growing(own, central_.layout().page_span());
    if (is_draining_) {
      is_draining_ = false;
      central_.release_empty_pages();
    }
    if (thread_cache* cache = cache_for(own, kind, true)) {
      if (cache->size(kind) == 0) cache->refill(central_, kind, pages_for(own));
      if (void* block = cache->pop(kind)) return handed_out(block, wanted.bytes);
    }
    void* block = central_.allocate(kind, pages_for(own), wanted);
    return block != nullptr ? block : allocate_under_pressure(own, kind, wanted);
  }

  HARDCAP_DETAIL_FLAT void* allocate_large(const cache_lease* own, request& wanted) noexcept {
    trim_before_growing(own, span_heap::span_for(wanted));
    if (HARDCAP_DETAIL_UNLIKELY(is_draining_)) central_.release_empty_pages();
    void* block = central_.allocate_span(wanted);
    return block != nullptr ? block : allocate_under_pressure(own, 0, wanted);
  }

  // Fresh memory that the next pages will take. The caller touches it once it has let go of the
  // mutex, so that other threads do not wait for the page faults.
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

  // For a live block of a page.
  void deallocate(cache_lease* own, std::size_t kind, void* block) noexcept {
    const std::size_t size = central_.layout().shape(kind).size;
    trim_if_draining(own);
    if (thread_cache* cache = is_draining_ ? nullptr : cache_for(own, kind, false)) {
      if (cache->size(kind) == cache->depth(kind)) cache->flush(central_, kind);
      cache->try_push(kind, free_mark::wiped(block, small_mark_end), size);
      return;
    }
    poisoning::poison(free_mark::put_on(block, small_mark_end), size);
    central_.give_back_small(kind, block);
  }

  // For the start of a block in a page. Linear in the blocks of its kind that are cached.
  bool is_free(const void* block, std::size_t kind) const noexcept {
    bool is_found = central_.layout().kind_at(block) != kind || central_.is_free(block, kind);
    for (const cache_lease& each : threads_)
      is_found = is_found || (each.cache() != nullptr && each.cache()->holds(kind, block));
    return is_found;
  }

  // Only by taking the caches back can it tell the largest block that would be served.
  statistics stats(const cache_lease* own) noexcept {
    take_back(own, true);
    statistics result = central_.stats();
    result.largest_free_block = central_.largest_free();
    for (const cache_lease& left : threads_) {
      if (left.cache() != nullptr) add_counts(*left.cache(), result);
    }
    result.dealloc_count = from_counts(result.alloc_count, result.blocks_in_use).dealloc_count;
    return result;
  }

  // Without the pause, a heap that is nearly full would make and take back caches in every call.
  // False if a cache could not be taken.
  bool take_back_under_pressure(const cache_lease* own) noexcept {
    uncached_calls_ = 4096 + 64 * cache_count_;
    return take_back(own, true);
  }

  void release(cache_lease& own) noexcept {
    if (own.cache() != nullptr) release(own.take());
  }

  [[gnu::cold, gnu::noinline]] void rebuild() noexcept {
    central_.rebuild();
    cache_count_ = 0;
    for (const cache_lease& each : threads_) cache_count_ += each.cache() != nullptr ? 1U : 0U;
  }

 private:
  [[gnu::cold, gnu::noinline]] void* allocate_under_pressure(const cache_lease* own,
                                                             std::size_t kind,
                                                             request& wanted) noexcept {
    const bool has_all = take_back_under_pressure(own);
    void* block = central_.allocate_or_refuse(kind, wanted);
    if (block != nullptr || has_all) return block;
    return wanted.refuse(
        failure_reason::exhausted,
        wording("E33",
                "the heap is full, and the system forbids the membarrier call that takes back "
                "other threads' caches. Allow it, or raise the cap."));
  }

  // The caller's cache, if that has a stack for the kind. Deepens one that has run empty or over.
  thread_cache* cache_for(cache_lease* own, std::size_t kind, bool is_allocating) noexcept {
    if (uncached_calls_ != 0) --uncached_calls_;
    if (own == nullptr || uncached_calls_ != 0) return nullptr;
    thread_cache* cache = own->cache();
    if (cache == nullptr) {
      void* place = central_.take_internal(sizeof(thread_cache));
      if (place == nullptr) return nullptr;
      cache = ::new (place) thread_cache;
      // Trimming keeps one thread's layout the same under any cap. Many threads have no repeatable
      // layout, so they are left alone while the heap is mostly empty.
      if (++cache_count_ > 2) milestone_ = std::max(milestone_, scale_ / 4);
    }
    own->grant(cache);
    if (cache->size(kind) == (is_allocating ? 0 : cache->depth(kind))) deepen(*own, kind);
    return own->cache() != nullptr && cache->depth(kind) != 0 ? cache : nullptr;
  }

  // A cache that has used up its share starts anew after a while, since the sizes in use change.
  void deepen(cache_lease& own, std::size_t kind) noexcept {
    constexpr unsigned most_denials = 512;
    thread_cache& cache = *own.cache();
    const std::size_t size = central_.layout().shape(kind).size;
    const std::size_t depth = cache.depth_after_miss(
        kind, size, std::clamp<std::size_t>(tier_cap_ / 256 / cache_count_, 4096, 16384));
    const std::size_t added = depth - cache.depth(kind);
    if (added == 0) return;
    if (cache.capacity() + thread_cache::capacity_of(added, size) <= share()) {
      // Off its lease meanwhile, so that the child of a fork never finds it half changed.
      own.take()->deepen(central_, kind, depth);
      own.grant(&cache);
    } else if (cache.count_denial() == most_denials) {
      release(own);
    }
  }

  // Caches and lanes trade memory for speed, so both get less as the heap fills.
  std::size_t room() const noexcept {
    const good_fit& spans = central_.spans();
    return scale_ - std::min(scale_, spans.arena().bytes - spans.free_bytes());
  }

  // The bytes that one cache may grow to. For a single thread, it depends only on the tier.
  std::size_t share() const noexcept {
    return std::min(tier_cap_ / 8, std::max(scale_ / 16, room()) / cache_count_ * 2);
  }

  page_choice pages_for(const cache_lease* own) const noexcept {
    return {own != nullptr ? static_cast<std::size_t>(own - threads_.begin()) : 0,
            std::max(scale_ / 64, room() / 4)};
  }

  void trim_before_growing(const cache_lease* own, const span_request& wanted) noexcept {
    if (HARDCAP_DETAIL_UNLIKELY(central_.spans().extent() + wanted.size > milestone_))
      trim_at_milestone(own, wanted);
  }

  // It sets the next milestone so that the caches or the heap grow by an eighth until then.
  [[gnu::noinline]] void trim_at_milestone(const cache_lease* own, span_request wanted) noexcept {
    if (central_.spans().find_gap(wanted) != nullptr) return;
    const std::size_t free_before = central_.spans().free_bytes();
    take_back(own, false);
    const std::size_t regained = central_.spans().free_bytes() - free_before;
    const bool has_gap = central_.spans().find_gap(wanted) != nullptr;
    const std::size_t needed = central_.spans().extent() + (has_gap ? 0 : wanted.size);
    const std::size_t step = needed / 8 - std::min(needed / 8, regained);
    milestone_ = std::max(milestone_, saturating_add(needed, step));
    scale_ = std::max(scale_, std::min(needed, central_.spans().arena().bytes));
  }

  // Until the next small allocation, blocks then go straight back to their pages.
  void trim_if_draining(const cache_lease* own) noexcept {
    const std::size_t out = central_.small_bytes_out();
    if (out > most_small_bytes_) most_small_bytes_ = out;
    if (most_small_bytes_ < tier_cap_ / 8) return;
    const std::size_t cached =
        own != nullptr && own->cache() != nullptr ? own->cache()->capacity() : 0;
    if (out > most_small_bytes_ / 8 + cached) return;
    most_small_bytes_ = 0;
    is_draining_ = true;
    take_back(own, false);
  }

  // Unless it `waits`, a thread that is in a call keeps its cache. False if any did.
  [[gnu::noinline]] bool take_back(const cache_lease* own, bool waits) noexcept {
    const bool has_all = take_caches<asymmetric_fence>(
        threads_, own,
        [waits] {
          if (waits) sleep_briefly();
          return waits;
        },
        [this](thread_cache* taken) { release(taken); });
    central_.release_empty_pages();
    return has_all;
  }

  void release(thread_cache* taken) noexcept {
    --cache_count_;
    taken->release(central_);
    central_.give_back_internal(taken);
  }

  void add_counts(const thread_cache& cache, statistics& to) const noexcept {
    for (std::size_t kind = 1; kind < central_.layout().kind_count(); ++kind) {
      const std::size_t size = central_.layout().shape(kind).size;
      const std::size_t cached = std::min(cache.size(kind), to.blocks_in_use);
      to.alloc_count += cache.allocations(kind);
      to.total_bytes += cache.allocations(kind) * size;
      to.blocks_in_use -= cached;
      to.bytes_in_use -= std::min(cached * size, to.bytes_in_use);
    }
  }

  // The usual call writes none of these, so they stay in each core's cache.
  central_heap& central_;
  thread_directory& threads_;
  std::size_t tier_cap_;
  // What the caches' share is worked out from: the cap, or the extent if a replay has outgrown it.
  std::size_t scale_;
  // The extent up to which the heap grows without taking the caches back.
  std::size_t milestone_;
  std::size_t cache_count_ = 0;
  std::size_t uncached_calls_ = 0;
  std::size_t most_small_bytes_ = 0;
  std::uintptr_t prefaulted_from_ = UINTPTR_MAX;
  bool is_draining_ = false;
};

}  // namespace hardcap::detail
