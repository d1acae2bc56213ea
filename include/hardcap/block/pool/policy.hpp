// Chooses a pool's bitmap and thread caches, from its threading policy, its shape and the target.
// doc/internals/bitmap.md compares the bitmaps.
#pragma once

#include <hardcap/block/pool/pool.hpp>
#include <hardcap/heap/allocation_lock.hpp>

// Whether the target has threads, and the atomics that the bitmap for many cores needs.
#if HARDCAP_DETAIL_THREADS && ATOMIC_LLONG_LOCK_FREE == 2
#define HARDCAP_DETAIL_MANY_CORES 1
#include <hardcap/block/bitmap/bitmap.hpp>
#include <hardcap/block/bitmap/one_word.hpp>
#else
#define HARDCAP_DETAIL_MANY_CORES 0
#include <hardcap/block/bitmap/counted.hpp>
#endif

namespace hardcap::detail {

// The choice for thread_safe. The other policies are specialised in other_policies.hpp, so that
// someone who audits a thread_safe pool need not read their code.
template <class Policy, class Shape>
struct policy_choice {
#if HARDCAP_DETAIL_MANY_CORES
  using bitmap_type =
      std::conditional_t<Shape::fixed_count != 0 && Shape::fixed_count <= 32,
                         one_word_bitmap<atomic_cells, Shape::fixed_count>, concurrent_bitmap>;
#else
  using bitmap_type = counted_bitmap<atomic_cells, Shape::fixed_count>;
#endif
  using type = no_caches<pool<bitmap_type, Shape>>;
};

// The layer through which a heap calls its pools: thread_caches or no_caches. Its `pool_type` has
// the chosen bitmap.
template <class Policy, class Shape = block_shape>
using caches_for = typename policy_choice<Policy, Shape>::type;

template <class Cells>
constexpr capabilities pool_capabilities() noexcept {
  return {Cells::concurrent, Cells::concurrent && has_compare_exchange, true, true};
}

// The memory that a heap of pools is built in. `blocks` is aligned for the arena, and `bookkeeping`
// for the bitmap.
struct pool_memory {
  unsigned char* blocks;
  unsigned char* bookkeeping;
};

}  // namespace hardcap::detail
