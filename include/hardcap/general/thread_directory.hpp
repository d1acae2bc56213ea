// Finds a thread's lease on a cache, without thread-local storage and for any number of threads.
//
// It is a hash table with chains, which changes only under the heap's mutex. A search without the
// mutex may miss while a chain changes, but never finds another thread's lease: only a thread
// itself stores its identity.
#pragma once

#include <array>
#include <new>

#include <hardcap/general/cache_lease.hpp>
#include <hardcap/general/thread_cache.hpp>
#include <hardcap/platform/system.hpp>
#include <hardcap/platform/thread_identity.hpp>

namespace hardcap::detail {

struct cache_lease : basic_cache_lease<thread_cache, atomic_cells, asymmetric_fence> {
  using basic_cache_lease::basic_cache_lease;

  // Other threads read these on their way along a chain, so they keep clear of the cache line that
  // the owner writes in each call. The owner is zero if the lease is vacant.
  alignas(cache_line) atomic_cell<std::uintptr_t> owner{0};
  atomic_cell<cache_lease*> next{nullptr};
};

class thread_directory {
 public:
  static constexpr std::size_t bytes_for(std::size_t threads) noexcept {
    return threads == 0 ? 0 : threads * sizeof(cache_lease) + sizeof(thread_cache);
  }

  // `memory` is aligned to a cache line. A lease is not touched until its thread comes.
  thread_directory(void* memory, std::size_t threads) noexcept
      : end_of_chain_{nullptr},
        leases_{static_cast<cache_lease*>(memory)},
        empty_{threads != 0 ? ::new(leases_ + threads) thread_cache : nullptr},
        capacity_{threads} {
    hide_all();
  }

  // Null if it has none. Acquire pairs with the releases in add() and remove(), so that a lease is
  // seen constructed. The owner is relaxed: a thread finds only what it stored itself.
  [[gnu::always_inline]] cache_lease* find(std::uintptr_t thread) const noexcept {
    cache_lease* each = chains_[chain_of(thread)].load(std::memory_order_acquire);
    if (each == nullptr) __builtin_unreachable();
    while (HARDCAP_DETAIL_UNLIKELY(each->owner.load(std::memory_order_relaxed) != thread)) {
      each = each->next.load(std::memory_order_acquire);
      if (each == nullptr) return nullptr;
    }
    return each;
  }

  // The rest is called under the mutex, which orders what is relaxed here.

  // All leases that have ever been in use.
  cache_lease* begin() const noexcept { return leases_; }
  cache_lease* end() const noexcept { return leases_ + made_; }
  bool is_full() const noexcept { return owned_ == capacity_; }

  // Gives the thread the lowest vacant lease. There must be one.
  cache_lease& add(std::uintptr_t thread) noexcept {
    cache_lease* vacant = owned_ == made_ ? end() : begin();
    while (vacant != end() && vacant->owner.load(std::memory_order_relaxed) != 0) ++vacant;
    if (vacant == end()) {
      ::new (vacant) cache_lease{empty_};
      compiler_barrier();
      ++made_;
    }
    ++owned_;
    atomic_cell<cache_lease*>& chain = chains_[chain_of(thread)];
    vacant->owner.store(thread, std::memory_order_relaxed);
    vacant->next.store(chain.load(std::memory_order_relaxed), std::memory_order_release);
    chain.store(vacant, std::memory_order_release);
    return *vacant;
  }

  // For its owner. The lease keeps its link, for the searches that are passing through.
  void remove(cache_lease& leaving) noexcept {
    atomic_cell<cache_lease*>* link =
        &chains_[chain_of(leaving.owner.load(std::memory_order_relaxed))];
    while (link->load(std::memory_order_relaxed) != &leaving)
      link = &link->load(std::memory_order_relaxed)->next;
    link->store(leaving.next.load(std::memory_order_relaxed), std::memory_order_release);
    leaving.owner.store(0, std::memory_order_relaxed);
    --owned_;
  }

  // These two are for the child of a fork. After the first, find() finds nothing. After the second,
  // all leases are vacant, and their caches wait for a new owner or a taker.
  void hide_all() noexcept {
    for (atomic_cell<cache_lease*>& chain : chains_)
      chain.store(&end_of_chain_, std::memory_order_relaxed);
  }
  void vacate_all() noexcept {
    hide_all();
    for (cache_lease& each : *this) {
      each.owner.store(0, std::memory_order_relaxed);
      each.disown();
    }
    owned_ = 0;
  }

 private:
  static constexpr unsigned chain_bits = HARDCAP_DETAIL_THREADS ? 8 : 1;

  static std::size_t chain_of(std::uintptr_t thread) noexcept {
    return hash_of_identity(thread, chain_bits);
  }

  cache_lease end_of_chain_;
  std::array<atomic_cell<cache_lease*>, std::size_t{1} << chain_bits> chains_;
  cache_lease* leases_;
  thread_cache* empty_;
  std::size_t capacity_;
  std::size_t made_ = 0;
  std::size_t owned_ = 0;
};

}  // namespace hardcap::detail
