// The common call to the global heap, which is inlined into each replaced function.
//
// It serves a thread that is in no scope, as heap_defaults describes. Null or false means "take the
// full path", which calls prepare().
#pragma once

#include <hardcap/general.hpp>
#include <hardcap/global_new/heap_record.hpp>

namespace hardcap::detail {

// `Tag` is as for global_heap.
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

// The general heap's thread finds its lease and its scopes through thread-local pointers, which
// saves a third of each call. Such storage is safe only in a module that is loaded with the
// program. The pools do without, since it makes pthread_create allocate 16 bytes more than
// `hardcap size` has measured. The replaced functions are never inlined, so a fiber that moves to
// another thread reads that thread's pointers.
#if defined(__PIE__) || !defined(__PIC__)
template <class Tag>
using if_loaded_with_the_program = void;
#else
template <class Tag>
using if_loaded_with_the_program = std::enable_if_t<Tag::replaces_malloc>;
#endif

template <class Tag>
class fast_path<general_heap<>, Tag, if_loaded_with_the_program<Tag>> {
 public:
  static void install(general_heap<>& heap) noexcept {
    heap.allow_remembered_leases([]() noexcept { own_.lease = nullptr; });
  }

  static void prepare(general_heap<>& heap) noexcept {
    if (own_.lease != nullptr) return;
    own_.scopes = &this_process().thread_variables.count_of(hash_of_identity(thread_identity()));
    compiler_barrier();
    own_.lease = heap.lease_to_remember();
    compiler_barrier();
    // A signal handler may have forked just before the store, and this may be the child.
    if (own_.lease != heap.lease_to_remember()) own_.lease = nullptr;
  }

  template <class Resource>
  HARDCAP_DETAIL_INLINE static void* allocate(Resource& target, std::size_t bytes,
                                              std::size_t alignment) noexcept {
    cache_lease* const lease = own_.lease;
    if (HARDCAP_DETAIL_UNLIKELY(!is_usable(lease))) return nullptr;
    return access::heap(target).allocate_fast(*lease, bytes, alignment);
  }
  template <class Resource>
  HARDCAP_DETAIL_INLINE static bool deallocate(Resource& target, void* pointer) noexcept {
    cache_lease* const lease = own_.lease;
    if (HARDCAP_DETAIL_UNLIKELY(!is_usable(lease))) return false;
    assume_tier(target);
    return access::heap(target).deallocate_fast(*lease, pointer);
  }

 private:
  struct remembered {
    cache_lease* lease;
    const std::atomic<unsigned>* scopes;
  };

  static void assume_tier(general_resource& /*sized at run time*/) noexcept {}
  template <std::size_t Bytes>
  HARDCAP_DETAIL_INLINE static void assume_tier(static_general_resource<Bytes>& target) noexcept {
    constexpr cap_tier tier = tier_of(general_storage<Bytes, general_heap<>>::size);
    access::heap(target).assume_tier(tier);
  }

  // Relaxed: only this thread's own scopes matter.
  HARDCAP_DETAIL_INLINE static bool is_usable(const cache_lease* lease) noexcept {
    return HARDCAP_DETAIL_LIKELY(lease != nullptr) &&
           HARDCAP_DETAIL_LIKELY(own_.scopes->load(std::memory_order_relaxed) == 0);
  }

  [[gnu::tls_model("initial-exec")]] static inline thread_local remembered own_{};
};

#endif

}  // namespace hardcap::detail
