// What a threading policy stands for.
#pragma once

#include <hardcap/block/pool/thread_caches.hpp>

namespace hardcap::detail {

template <class Policy, class Shape>
struct front_choice {
  static_assert(std::is_same_v<Policy, thread_safe>,
                "hardcap: the policy must be thread_safe, single_threaded or thread_cached<>");
  using type = no_caches<pool<concurrent_bitmap, Shape>>;
};

template <class Shape>
struct front_choice<single_threaded, Shape> {
  using type = no_caches<pool<spare_bitmap<bitmap_memory<plain_cells>>, Shape>>;
};

template <std::size_t Slots, std::size_t Depth, class Shape>
struct front_choice<thread_cached<Slots, Depth>, Shape> {
  using type = std::conditional_t<HARDCAP_DETAIL_THREADS, thread_caches<Shape, Slots, Depth>,
                                  no_caches<pool<concurrent_bitmap, Shape>>>;
};

template <class Policy, class Shape = block_shape>
using front_for = typename front_choice<Policy, Shape>::type;

template <class Cells>
constexpr capabilities pool_capabilities() noexcept {
  return {Cells::concurrent, Cells::concurrent && has_compare_exchange, true, true};
}

// Where a heap's parts lie. `blocks` has the arena's alignment, and `bookkeeping` that of the
// bitmap's `spacing`.
struct pool_memory {
  unsigned char* blocks;
  unsigned char* bookkeeping;
};

}  // namespace hardcap::detail
