// Threading policies.
#pragma once

#include <cstddef>

namespace hardcap {

/// Any thread may call at any time.
struct thread_safe {};

/// One thread at a time. No atomic instruction and no mutex.
struct single_threaded {};

/// For block pools: up to `Slots` threads each keep up to `Depth` free blocks to themselves.
template <std::size_t Slots = 16, std::size_t Depth = 128>
struct thread_cached {
  static_assert(Slots >= 1 && Slots <= 256, "hardcap: thread_cached takes 1 to 256 slots");
  static_assert(Depth >= 2, "hardcap: thread_cached needs a depth of at least 2");
};

}  // namespace hardcap
