// What single_threaded and thread_cached stand for.
#pragma once

#include <hardcap/block/bitmap/serial.hpp>
#include <hardcap/block/pool/policy.hpp>

#if HARDCAP_DETAIL_MANY_CORES
#include <hardcap/block/pool/thread_caches.hpp>
#endif

namespace hardcap::detail {

template <class Shape>
struct front_choice<single_threaded, Shape> {
  using type = no_caches<pool<serial_bitmap<>, Shape>>;
};

template <std::size_t Slots, std::size_t Depth, class Shape>
struct front_choice<thread_cached<Slots, Depth>, Shape> {
#if HARDCAP_DETAIL_MANY_CORES
  using type = thread_caches<Shape, Slots, Depth>;
#else
  using type = front_for<thread_safe, Shape>;
#endif
};

}  // namespace hardcap::detail
