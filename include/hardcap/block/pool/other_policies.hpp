// Chooses a pool's bitmap and thread caches under single_threaded and thread_cached. policy.hpp
// does that for thread_safe.
#pragma once

#include <hardcap/block/bitmap/serial.hpp>
#include <hardcap/block/pool/policy.hpp>

#if HARDCAP_DETAIL_MANY_CORES
#include <hardcap/block/pool/thread_caches.hpp>
#endif

namespace hardcap::detail {

template <class Shape>
struct policy_choice<single_threaded, Shape> {
  using type = no_caches<pool<serial_bitmap<>, Shape>>;
};

template <std::size_t Slots, std::size_t Depth, class Shape>
struct policy_choice<thread_cached<Slots, Depth>, Shape> {
#if HARDCAP_DETAIL_MANY_CORES
  // Zero slots become one, so that no error follows the assertion in is_thread_cached.
  using type = thread_caches<Shape, std::max<std::size_t>(Slots, 1), Depth>;
#else
  // This target gets no thread caches, and the pool is a thread_safe one.
  using type = caches_for<thread_safe, Shape>;
#endif
};

}  // namespace hardcap::detail
