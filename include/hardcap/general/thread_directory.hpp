// Finds the calling thread's slot, and through it the thread's cache.
//
// A program may have any number of heaps, in any module, so a heap cannot have a thread-local
// variable of its own. Instead each has a chained hash table from a thread's identity to its slot.
//
// The table changes only under the heap's mutex, but the fast path searches it without. Such a
// search may miss while a chain changes, which merely sends the call to the slow path. It never
// finds another thread's slot, since only a thread itself stores its identity in one.
#pragma once

#include <array>
#include <new>

#include <hardcap/general/cache_slot.hpp>
#include <hardcap/general/thread_cache.hpp>
#include <hardcap/platform/system.hpp>
#include <hardcap/platform/thread_identity.hpp>

namespace hardcap::detail {

// A slot as an entry of the hash table.
struct cache_slot : basic_cache_slot<thread_cache, atomic_cells, asymmetric_fence> {
  using basic_cache_slot::basic_cache_slot;

  // The owning thread's identity, or zero if the slot is vacant. Other threads read `owner` and
  // `next` as they walk a chain, so both stay off the cache line that the owner writes in each
  // call.
  alignas(cache_line) atomic_cell<std::uintptr_t> owner{0};
  atomic_cell<cache_slot*> next{nullptr};
};

class thread_directory {
 public:
  // The memory for the slots of `threads` threads, followed by the empty cache that they share.
  static constexpr std::size_t bytes_for(std::size_t threads) noexcept {
    return threads == 0 ? 0 : threads * sizeof(cache_slot) + sizeof(thread_cache);
  }

  // `memory` is aligned to a cache line. A slot's memory is not touched until a thread needs it.
  thread_directory(void* memory, std::size_t threads) noexcept
      : end_of_chain_{nullptr},
        slots_{static_cast<cache_slot*>(memory)},
        empty_{threads != 0 ? ::new(slots_ + threads) thread_cache : nullptr},
        capacity_{threads} {
    hide_all();
  }

  // The slot of `thread`, which is the caller, or null. Acquire pairs with the releases in add()
  // and remove(), so that each slot on the way is seen constructed. `owner` is relaxed, since a
  // thread matches only what it stored itself.
  [[gnu::always_inline]] cache_slot* find(std::uintptr_t thread) const noexcept {
    cache_slot* each = chains_[chain_of(thread)].load(std::memory_order_acquire);
    if (each == nullptr) __builtin_unreachable();
    while (HARDCAP_DETAIL_UNLIKELY(each->owner.load(std::memory_order_relaxed) != thread)) {
      each = each->next.load(std::memory_order_acquire);
      if (each == nullptr) return nullptr;
    }
    return each;
  }

  // The remaining functions run under the heap's mutex, which orders their relaxed accesses, or
  // while no other thread can use the heap: in the constructor, and in the child of a fork.

  // The range of all slots that were ever used, including those that are vacant now.
  cache_slot* begin() const noexcept { return slots_; }
  cache_slot* end() const noexcept { return slots_ + made_; }
  bool is_full() const noexcept { return owned_ == capacity_; }

  // Gives the calling thread the lowest vacant slot. The directory must not be full.
  cache_slot& add(std::uintptr_t thread) noexcept {
    cache_slot* vacant = owned_ == made_ ? end() : begin();
    while (vacant != end() && vacant->owner.load(std::memory_order_relaxed) != 0) ++vacant;
    if (vacant == end()) {
      ::new (vacant) cache_slot{empty_};
      compiler_barrier();
      ++made_;
    }
    ++owned_;
    atomic_cell<cache_slot*>& chain = chains_[chain_of(thread)];
    vacant->owner.store(thread, std::memory_order_relaxed);
    vacant->next.store(chain.load(std::memory_order_relaxed), std::memory_order_release);
    chain.store(vacant, std::memory_order_release);
    return *vacant;
  }

  // Vacates the calling thread's slot. It keeps its `next`, for searches that are passing through.
  void remove(cache_slot& leaving) noexcept {
    atomic_cell<cache_slot*>* link =
        &chains_[chain_of(leaving.owner.load(std::memory_order_relaxed))];
    while (link->load(std::memory_order_relaxed) != &leaving)
      link = &link->load(std::memory_order_relaxed)->next;
    link->store(leaving.next.load(std::memory_order_relaxed), std::memory_order_release);
    leaving.owner.store(0, std::memory_order_relaxed);
    --owned_;
  }

  // Empties the hash table, so that find() finds nothing. The child of a fork calls this first,
  // since it writes only to this object and not to the heap's buffer.
  void hide_all() noexcept {
    for (atomic_cell<cache_slot*>& chain : chains_)
      chain.store(&end_of_chain_, std::memory_order_relaxed);
  }

  // Vacates all slots, in the child of a fork. Each cache stays in its slot, until a new owner
  // inherits it or the heap takes it back.
  void vacate_all() noexcept {
    hide_all();
    for (cache_slot& each : *this) {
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

  // A slot without an owner that ends every chain, which saves find() a test for an empty chain.
  cache_slot end_of_chain_;
  std::array<atomic_cell<cache_slot*>, std::size_t{1} << chain_bits> chains_;
  cache_slot* slots_;
  thread_cache* empty_;
  std::size_t capacity_;
  // How many slots have been constructed, and how many of them have an owner.
  std::size_t made_ = 0;
  std::size_t owned_ = 0;
};

}  // namespace hardcap::detail
