// What plug_in.cpp and its hosts share.
#pragma once

#include <cstdlib>

#include <hardcap/block.hpp>

using cached_pool = hardcap::bounded_block_resource<4096, 64, hardcap::thread_cached<>>;
using small_pool = hardcap::bounded_block_resource<8, 64>;

struct shared_tag;

namespace {
struct local_tag;
}

// Ends the program if another thread is given the same block.
static void churn(cached_pool& pool, long owner) {
  for (int round = 0; round < 500'000; ++round) {
    auto* stamp = static_cast<volatile long*>(pool.allocate(8));
    *stamp = owner;
    for (int look = 0; look < 4; ++look) {
      if (*stamp != owner) std::_Exit(3);
    }
    pool.deallocate(const_cast<long*>(stamp), 8);
  }
}
