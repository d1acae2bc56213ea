// A pair of fences for two sides of which one runs all the time and the other hardly ever.
//
// Together they act as two sequentially consistent fences. The light one is no instruction at all:
// the heavy one has the kernel interrupt each running thread of the process, and fence there.
#pragma once

#include <atomic>

#include <hardcap/base/config.hpp>

namespace hardcap::detail {

struct asymmetric_fence {
  // False if the system has no heavy fence. Where it is first called with several threads running,
  // Linux takes some milliseconds.
  static bool prepare() noexcept;

  static void light() noexcept {
#if defined(__linux__) || defined(_WIN32) || !HARDCAP_DETAIL_THREADS
    compiler_barrier();
#else
    std::atomic_thread_fence(std::memory_order_seq_cst);
#endif
  }

  // False if the system has come to refuse it, as a sandbox may. Keeps errno.
  static bool heavy() noexcept;
};

}  // namespace hardcap::detail
