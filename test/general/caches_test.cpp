// The general heap's thread caches hold nothing back.
#include <unistd.h>

#include <list>

#include "general/heaps.hpp"
#include "support/stress.hpp"
#include "support/system_calls.hpp"

namespace {

bool has_a_cache(general_resource& heap) {
  heap.deallocate(heap.allocate(32), 32);
  void* block = detail::access::allocate_fast(heap, 32, 1);
  if (block != nullptr) heap.deallocate(block, 32);
  return block != nullptr;
}

}  // namespace

BOOST_AUTO_TEST_SUITE(general_caches)

BOOST_AUTO_TEST_CASE(an_emptied_heap_serves_what_a_new_one_would) {
  for (const std::size_t cap : {300'000U, 2U << 20U, 8U << 20U, 50U << 20U}) {
    heap_of subject{cap};
    general_resource& heap = subject.heap;
    const std::size_t whole = whole_of(heap);
    std::list<idle_thread> idle;
    for (unsigned seed = 1; seed <= 6; ++seed) {
      idle.emplace_back([&] { churn(heap, std::min<std::size_t>(cap / 1000, 8000), seed); });
      churn(heap, 100, seed);
      if (seed % 2 == 0) BOOST_TEST(serves(heap, whole));
    }
    idle.emplace_back([&] { child_requires(exhaust(heap, whole).size() == 1); });
    BOOST_TEST((heap.check_integrity() && heap.max_held_back_per_thread() == 0));
  }
}

BOOST_AUTO_TEST_CASE(a_block_that_follows_a_teardown_does_not_split_the_heap) {
  heap_of subject{8 << 20};
  general_resource& heap = subject.heap;
  const std::size_t whole = whole_of(heap);
  churn(heap, 20'000, 1);
  for (const std::size_t bytes : {16U, 100U, 700U}) static_cast<void>(heap.allocate(bytes));
  BOOST_TEST(serves(heap, whole - 100'000));
}

BOOST_AUTO_TEST_CASE(the_largest_free_block_is_served_and_no_larger_one) {
  for (unsigned seed = 1; seed <= 20; ++seed) {
    heap_of subject{1 << 20};
    general_resource& heap = subject.heap;
    // Twins with one history: one is asked, and the other is tried with its caches still full.
    heap_of twin{1 << 20};
    const idle_thread idle{[&] {
      for (general_resource* each : {&heap, &twin.heap}) churn(*each, 2500, seed, 20 * seed);
    }};
    const std::size_t largest = heap.stats().largest_free_block;
    BOOST_TEST(serves(twin.heap, largest));
    BOOST_TEST(!serves(twin.heap, largest + 1));
  }
}

BOOST_AUTO_TEST_CASE(a_gap_behind_the_head_of_its_list_is_found) {
  heap_of subject{4 << 20};
  general_resource& heap = subject.heap;
  std::vector<void*> gaps;
  for (const std::size_t bytes : {1'060'000U, 1'050'000U}) {
    gaps.push_back(heap.allocate(bytes));
    static_cast<void>(heap.allocate(10'000));
  }
  static_cast<void>(heap.allocate(heap.stats().largest_free_block));
  free_all(heap, gaps, 1);
  BOOST_TEST(heap.stats().largest_free_block == 1'060'008U);
  BOOST_TEST(refuses(failure_reason::fragmented, "the largest piece has 1060008", heap, 1'060'009));
  BOOST_TEST(heap.try_allocate(1'060'000) == gaps[0]);
}

BOOST_AUTO_TEST_CASE(a_block_grows_into_what_a_cache_held) {
  for (const bool may_move : {false, true}) {
    heap_of subject{1 << 20};
    general_resource& heap = subject.heap;
    const std::size_t whole = whole_of(heap);
    void* block = heap.allocate(600'000);
    const idle_thread idle{[&] { churn(heap, 300, 1); }};
    BOOST_TEST(heap.try_reallocate(block, 600'000, whole, 16, {may_move}) == block);
  }
}

BOOST_AUTO_TEST_CASE(no_thread_goes_without_a_cache_because_of_its_number) {
  heap_of subject{16 << 20};
  std::list<idle_thread> idle;
  std::size_t with_cache = 0;
  while (idle.size() < (is_sanitized ? 100U : 1000U))
    idle.emplace_back([&] { with_cache += has_a_cache(subject.heap) ? 1U : 0U; });
  BOOST_TEST(with_cache == idle.size());
}

BOOST_AUTO_TEST_CASE(threads_beyond_the_slots_are_served_and_slots_are_reused) {
  heap_of subject{1 << 18};
  std::list<idle_thread> idle;
  std::size_t with_cache = 0;
  const auto count = [&] { with_cache += has_a_cache(subject.heap) ? 1U : 0U; };
  while (idle.size() < 40) idle.emplace_back(count);
  BOOST_TEST(with_cache == 32U);
  idle.pop_front();
  for (int turn = 0; turn < 10; ++turn) apart(count);
  BOOST_TEST(with_cache == 42U);
}

// As the C library does, when a detached thread frees the stacks of others.
BOOST_AUTO_TEST_CASE(a_free_after_a_threads_last_hook_takes_no_slot) {
  heap_of subject{1 << 18};
  const auto has_a_slot_after_freeing = [&](std::size_t count) {
    std::vector<void*> blocks(count);
    for (void*& each : blocks) each = subject.heap.allocate(32);
    bool has_one = false;
    apart([&] {
      free_all(subject.heap, blocks, 32);
      has_one = detail::access::heap(subject.heap).slot_to_remember() != nullptr;
    });
    return has_one;
  };
  for (int turn = 0; turn < 10; ++turn) BOOST_TEST(!has_a_slot_after_freeing(10));
  BOOST_TEST(has_a_slot_after_freeing(100));
}

BOOST_AUTO_TEST_CASE(caches_are_taken_from_busy_threads) {
  heap_of subject{2 << 20};
  general_resource& heap = subject.heap;
  const std::size_t whole = whole_of(heap);
  std::atomic<bool> is_over{false};
  std::atomic<bool> has_begun{false};
  std::thread taker{[&] {
    for (has_begun = true; !is_over;) {
      static_cast<void>(heap.stats());
      // Any length would do. The pause lets the other threads fill their caches again.
      std::this_thread::sleep_for(std::chrono::microseconds{100});
    }
  }};
  wait_until([&] { return has_begun.load(); });
  const stress_result result = stress(heap, 100, is_sanitized ? 10'000 : 500'000);
  is_over = true;
  taker.join();
  BOOST_TEST(result.damaged + result.refusals == 0U);
  BOOST_TEST(heap.stats().dealloc_count == result.allocations);
  BOOST_TEST((heap.check_integrity() && serves(heap, whole)));
}

BOOST_AUTO_TEST_CASE(without_membarrier_a_refusal_says_so, *unless_sanitized()) {
  const outcome result = in_child([] {
    heap_of subject{1 << 20};
    const std::size_t whole = whole_of(subject.heap);
    const idle_thread idle{[&] { churn(subject.heap, 100, 1); }};
    child_requires(deny_system_call(SYS_membarrier));
    child_requires(refuses(failure_reason::exhausted, "membarrier", subject.heap, whole));
    const statistics seen = subject.heap.stats();
    child_requires(seen.alloc_count == 100 && seen.blocks_in_use == 0);
    // A heap that is built later has no caches.
    heap_of later{1 << 20};
    child_requires(!has_a_cache(later.heap) && serves(later.heap, whole));
  });
  BOOST_TEST(ends_with_status(result, 0));
}

BOOST_AUTO_TEST_SUITE_END()
