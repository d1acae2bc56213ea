// The portable tests that need threads. The global heap is that of portable.cpp.
#include <hardcap/global_new.hpp>

#include "check.hpp"

#if HARDCAP_DETAIL_THREADS

#include "support/stress.hpp"

namespace portable {
namespace {

void check_stress(hardcap::resource& subject, std::size_t largest,
                  unsigned line = __builtin_LINE()) {
  const hardcap::statistics before = subject.stats();
  const support::stress_result result = support::stress(subject, largest, 10'000);
  const hardcap::statistics after = subject.stats();
  check(result.damaged == 0 && result.refusals == 0, "damage or a refusal", __FILE__, line);
  check(after.blocks_in_use == before.blocks_in_use &&
            after.alloc_count - before.alloc_count == result.allocations,
        "wrong counts", __FILE__, line);
}

void threads_share_each_heap() {
  using hardcap::blocks;
  static hardcap::bounded_block_resource<support::stress_most_live, 64> tight;
  static hardcap::bounded_block_resource<1024, 64, hardcap::thread_cached<3>> cached;
  static hardcap::size_class_resource<blocks<128, 32>, blocks<128, 256>> classes;
  static hardcap::static_buddy_resource<1 << 16> buddy;
  static hardcap::static_general_resource<4 << 20> general;
  check_stress(tight, 64);
  check_stress(cached, 64);
  check_stress(classes, 256);
  check_stress(buddy, 64);
  check_stress(general, 3000);
  check(buddy.check_integrity() && general.check_integrity());
}

void an_ending_thread_returns_its_cache() {
  static hardcap::bounded_block_resource<256, 64, hardcap::thread_cached<2, 16>> pool;
  // This thread takes its slot first, so that it cannot inherit the other's.
  pool.deallocate(pool.allocate(64), 64);
  std::thread{[] { pool.deallocate(pool.allocate(64), 64); }}.join();
  check(blocks_left_in(pool) == 256 && decltype(pool)::max_held_back != 0);
}

void an_idle_threads_cache_is_taken_back() {
  static hardcap::static_general_resource<1 << 20> general;
  const std::size_t whole = general.stats().largest_free_block;
  std::atomic<int> stage{0};
  std::thread idle{[&] {
    general.deallocate(general.allocate(64), 64);
    for (stage = 1; stage != 2;) std::this_thread::yield();
  }};
  while (stage != 1) std::this_thread::yield();
  check(general.try_allocate(whole) != nullptr);
  stage = 2;
  idle.join();
}

void a_scope_binds_one_thread() {
  std::atomic<int> stage{0};
  bool is_other_served = false;
  std::thread other{[&] {
    while (stage != 1) std::this_thread::yield();
    is_other_served = allocates();
    stage = 2;
  }};
  {
    const hardcap::forbid_allocation forbidden{hardcap::on_violation::throw_error};
    stage = 1;
    while (stage != 2) std::this_thread::yield();
    check(is_other_served && !allocates() && forbidden.count() == 1);
  }
  other.join();
}

void threads_share_the_global_heap() {
  constexpr unsigned calls = 20'000;
  std::atomic<unsigned> served{0};
  const std::uint64_t before = hardcap::global_resource().stats().alloc_count;
  std::array<std::thread, 4> threads;
  for (std::thread& each : threads) {
    each = std::thread{[&] {
      for (unsigned call = 0; call < calls; ++call) served += allocates() ? 1U : 0U;
    }};
  }
  for (std::thread& each : threads) each.join();
  check(served == 4 * calls && hardcap::global_resource().stats().alloc_count - before >= served);
}

}  // namespace

void run_threaded_tests() {
  threads_share_each_heap();
  an_ending_thread_returns_its_cache();
  an_idle_threads_cache_is_taken_back();
  a_scope_binds_one_thread();
  threads_share_the_global_heap();
}

}  // namespace portable

#endif
