// The global heap's fast path, which is inlined into each replaced `new`, `delete`, malloc and
// free.
//
// It only serves a thread that is in no scope, since a scope such as forbid_allocation must see
// each call. allocate() returns null, and deallocate() false, to say "take the slow path", as the
// heaps' own fast paths do (see heap_defaults). install() is called once, when the heap has been
// constructed, and prepare() at the start of the slow path.
#pragma once

#include <hardcap/general.hpp>
#include <hardcap/global_new/heap_record.hpp>

namespace hardcap::detail {

// The fast path for any heap. `Tag` is described at global_heap.
template <class Heap, class Tag, class = void>
struct fast_path {
  static void install(Heap& /*heap*/) noexcept {}
  static void prepare(Heap& /*heap*/) noexcept {}

  template <class Resource>
  HARDCAP_DETAIL_INLINE static void* allocate(Resource& target, std::size_t bytes,
                                              std::size_t alignment) noexcept {
    if (HARDCAP_DETAIL_UNLIKELY(!Tag::record().is_in_use_without_scope())) return nullptr;
    return access::allocate_fast(target, bytes, alignment);
  }
  template <class Resource>
  HARDCAP_DETAIL_INLINE static bool deallocate(Resource& target, void* pointer) noexcept {
    return HARDCAP_DETAIL_LIKELY(Tag::record().is_in_use_without_scope()) &&
           access::heap(target).deallocate_fast(pointer);
  }
};

#if defined(__GLIBC__)

// Enables the specialisation below only in a module that is loaded with the program, where
// initial-exec thread-local storage is safe. Code that is not compiled for a shared library is in
// such a module. So is a replacement of malloc, which has no effect if it is loaded later.
#if defined(__PIE__) || !defined(__PIC__)
template <class Tag>
using if_loaded_with_the_program = void;
#else
template <class Tag>
using if_loaded_with_the_program = std::enable_if_t<Tag::replaces_malloc>;
#endif

// The fast path for the default general heap. Each thread keeps thread-local pointers to its cache
// slot and to its count of scopes, which saves a third of each call over looking them up.
//
// Pools do not get this: thread-local storage makes pthread_create allocate 16 bytes more than
// `hardcap size` measured. A fiber that moves to another thread reads the new thread's pointers,
// because the replaced functions are never inlined.
template <class Tag>
class fast_path<general_heap<>, Tag, if_loaded_with_the_program<Tag>> {
 public:
  // Gives the heap a callback that clears the calling thread's pointer to its slot. The heap calls
  // it when the thread ends or begins a fork.
  static void install(general_heap<>& heap) noexcept {
    heap.allow_remembered_slots([]() noexcept { own_.slot = nullptr; });
  }

  // Sets this thread's pointers. `scopes` is set first, since a slot that is not null tells the
  // fast path, perhaps in a signal handler, that both are valid.
  static void prepare(general_heap<>& heap) noexcept {
    if (own_.slot != nullptr) return;
    own_.scopes = &this_process().thread_variables.entry_count(hash_of_identity(thread_identity()));
    compiler_barrier();
    own_.slot = heap.slot_to_remember();
    compiler_barrier();
    // A signal handler may have forked just before the store. In the child, that slot is stale.
    if (own_.slot != heap.slot_to_remember()) own_.slot = nullptr;
  }

  template <class Resource>
  HARDCAP_DETAIL_INLINE static void* allocate(Resource& target, std::size_t bytes,
                                              std::size_t alignment) noexcept {
    cache_slot* const slot = own_.slot;
    if (HARDCAP_DETAIL_UNLIKELY(!is_usable(slot))) return nullptr;
    return access::heap(target).allocate_fast(*slot, bytes, alignment);
  }
  template <class Resource>
  HARDCAP_DETAIL_INLINE static bool deallocate(Resource& target, void* pointer) noexcept {
    cache_slot* const slot = own_.slot;
    if (HARDCAP_DETAIL_UNLIKELY(!is_usable(slot))) return false;
    assume_tier(target);
    return access::heap(target).deallocate_fast(*slot, pointer);
  }

 private:
  struct remembered {
    cache_slot* slot;
    // The number of entries in this thread's bucket of the table of thread variables. Zero means
    // that the thread is in no scope.
    const std::atomic<unsigned>* scopes;
  };

  // The page size of a static heap is a constant. This tells the compiler, so that it can fold that
  // size into the fast path.
  static void assume_tier(general_resource& /*sized at run time*/) noexcept {}
  template <std::size_t Bytes>
  HARDCAP_DETAIL_INLINE static void assume_tier(static_general_resource<Bytes>& target) noexcept {
    constexpr cap_tier tier = tier_of(general_storage<Bytes, general_heap<>>::size);
    access::heap(target).assume_tier(tier);
  }

  // Returns whether this thread has a slot and is in no scope. Relaxed: only the thread's own
  // scopes matter, and it always sees its own writes.
  HARDCAP_DETAIL_INLINE static bool is_usable(const cache_slot* slot) noexcept {
    return HARDCAP_DETAIL_LIKELY(slot != nullptr) &&
           HARDCAP_DETAIL_LIKELY(own_.scopes->load(std::memory_order_relaxed) == 0);
  }

  [[gnu::tls_model("initial-exec")]] static inline thread_local remembered own_{};
};

#endif

}  // namespace hardcap::detail
