#include <list>

#include "support/test.hpp"

namespace {

debug_options quarantining(std::size_t blocks, bool aborts = true) {
  debug_options options;
  options.quarantine_blocks = blocks;
  options.abort_on_error = aborts;
  return options;
}

// One character for each of `calls` allocations: 'x' if it failed.
std::string failures_under(debug_resource& heap, const failure_plan& plan, std::size_t calls) {
  heap.inject(plan);
  std::string pattern;
  while (pattern.size() < calls) {
    void* block = heap.try_allocate(8);
    pattern += block == nullptr ? 'x' : '.';
    if (block != nullptr) heap.deallocate(block, 8);
  }
  return pattern;
}

struct over_a_pool {
  bounded_block_resource<8, 64> pool;
};

}  // namespace

BOOST_FIXTURE_TEST_SUITE(debug, over_a_pool)

BOOST_AUTO_TEST_CASE(memory_is_filled, *unless_asan_reports_first()) {
  debug_resource heap{&pool, quarantining(2)};
  void* block = heap.allocate(20);
  void* zeroed = heap.try_allocate_zeroed(20);
  BOOST_TEST((is_filled(block, 20, 0xCC) && is_filled(zeroed, 20, 0)));
  BOOST_TEST(heap.try_reallocate(zeroed, 20, 30) == zeroed);
  BOOST_TEST(is_filled(bytes_of(zeroed) + 20, 10, 0xCC));
  heap.deallocate(block, 20);
  heap.deallocate(zeroed, 30);
  BOOST_TEST(is_filled(block, 20, 0xDD));
}

BOOST_AUTO_TEST_CASE(errors_abort_with_their_cause, *unless_asan_reports_first()) {
  debug_resource heap{&pool, quarantining(1)};
  char* block = bytes_of(heap.allocate(20, 8));
  BOOST_TEST(aborts_with("overrun at offset 20, in the block of 20 bytes", [&] {
    block[20] = 0;
    heap.deallocate(block, 20, 8);
  }));
  BOOST_TEST(
      aborts_with("wrong size at free or resize: 21", [&] { heap.deallocate(block, 21, 8); }));
  BOOST_TEST(
      aborts_with("wrong alignment at free: 4 for 8", [&] { heap.deallocate(block, 20, 4); }));
  BOOST_TEST(aborts_with("not a live block", [&] { heap.deallocate(block + 1, 19, 8); }));
  BOOST_TEST(aborts_with("twice", [&] {
    pool.deallocate(block, 20);
    static_cast<void>(heap.allocate(8));
  }));
  heap.deallocate(block, 20, 8);
  BOOST_TEST(aborts_with("double free", [&] { heap.deallocate(block, 20, 8); }));
  BOOST_TEST(aborts_with("write after free at offset 3", [&] {
    block[3] = 0;
    heap.deallocate(heap.allocate(8), 8);
  }));
  BOOST_TEST(
      aborts_with("at most 1024", [&] { debug_resource{&pool, quarantining(1025)}.check(); }));
}

BOOST_AUTO_TEST_CASE(errors_and_leaks_can_be_reported_only, *unless_asan_reports_first()) {
  const outcome result = in_child([] {
    debug_resource heap{std::pmr::new_delete_resource(), quarantining(4, false)};
    char* kept = bytes_of(heap.allocate(32));
    char* freed = bytes_of(heap.allocate(8));
    heap.deallocate(freed, 8);
    child_requires(heap.check());
    kept[32] = freed[0] = 0;
    child_requires(!heap.check() && heap.check() && heap.error_count() == 2);
    child_requires(heap.report_leaks() == 1);
    static_cast<void>(heap.allocate(100));
  });
  BOOST_TEST(ends_with_status(result, 0, "leaked 132 bytes in 2 blocks"));
  BOOST_TEST(contains(result.err, "from allocation 3"));
}

BOOST_AUTO_TEST_CASE(the_quarantine_is_bounded_and_yields_before_a_refusal) {
  debug_resource plain{&pool};
  plain.deallocate(plain.allocate(8), 8);
  BOOST_TEST(pool.blocks_in_use() == 0U);
  {
    debug_resource heap{&pool, quarantining(3)};
    for (int round = 0; round < 3; ++round) {
      const std::vector<void*> blocks = exhaust(heap, 64);
      BOOST_TEST(blocks.size() == 8U);
      free_all(heap, blocks, 64);
      BOOST_TEST(pool.blocks_in_use() == 3U);
    }
    BOOST_TEST(pool.stats().failure_count == 3U);
  }
  BOOST_TEST(pool.blocks_in_use() == 0U);
}

BOOST_AUTO_TEST_CASE(records_grow_or_say_why_not) {
  const auto large = std::make_unique<bounded_block_resource<20'000, 16>>();
  system_resource spare;
  for (resource* overflow : {static_cast<resource*>(nullptr), static_cast<resource*>(&spare)}) {
    debug_options options = quarantining(5);
    options.overflow_records = overflow;
    debug_resource heap{large.get(), options};
    heap.deallocate(heap.allocate(16), 16);
    const std::vector<void*> blocks = exhaust(heap, 16);
    BOOST_TEST(blocks.size() == (overflow != nullptr ? 20'000U : 6144U));
    BOOST_TEST(
        refuses(failure_reason::exhausted, overflow ? "Raise N" : "overflow_records", heap, 16));
    free_all(heap, blocks, 16);
  }
  BOOST_TEST((spare.stats().alloc_count == 2 && spare.stats().blocks_in_use == 0));
}

BOOST_AUTO_TEST_CASE(failures_follow_the_plan) {
  debug_resource heap{&pool};
  BOOST_TEST(failures_under(heap, {3}, 5) == "..x..");
  BOOST_TEST(failures_under(heap, {0, 2}, 5) == "..xxx");
  BOOST_TEST(heap.injected_count() == 3U);
  BOOST_TEST(refuses(failure_reason::injected, "injected at call 6", heap, 8));
  {
    const injection_exempt_scope exempt;
    BOOST_TEST(failures_under(heap, {1}, 2) == "..");
  }
  BOOST_TEST(heap.try_allocate(8) == nullptr);

  const std::string seeded = failures_under(heap, {0, SIZE_MAX, 0.1, 7}, 10'000);
  BOOST_TEST(std::abs(std::count(seeded.begin(), seeded.end(), 'x') - 1000) < 100);
  BOOST_TEST((seeded == failures_under(heap, {0, SIZE_MAX, 0.1, 7}, 10'000)));
  BOOST_TEST((seeded != failures_under(heap, {0, SIZE_MAX, 0.1, 8}, 10'000)));
  BOOST_TEST(aborts_with("from 0 to 1", [&] { heap.inject({0, SIZE_MAX, 1.5}); }));
}

BOOST_AUTO_TEST_CASE(a_sweep_fails_each_call_and_finds_the_leak) {
  debug_resource heap{&pool};
  const sweep_result clean =
      sweep_allocation_failures(heap, [&] { std::pmr::list<int>(5, &heap).clear(); });
  BOOST_TEST((clean && clean.failures_injected == 5));

  std::vector<void*> strays;
  const sweep_result leaky = sweep_allocation_failures(heap, [&] {
    strays.push_back(heap.allocate(8));
    heap.deallocate(heap.allocate(8), 8);
    heap.deallocate(strays.back(), 8);
    strays.pop_back();
  });
  BOOST_TEST((!leaky && leaky.leaked_blocks == 1 && leaky.first_leaking_call == 2));
  free_all(heap, strays, 8, 16);

  BOOST_TEST(refuses(failure_reason::too_large, "", [&] {
    static_cast<void>(
        sweep_allocation_failures(heap, [&] { static_cast<void>(heap.allocate(99)); }));
  }));
  heap.deallocate(heap.allocate(8), 8);
}

BOOST_AUTO_TEST_CASE(the_environment_is_read_only_on_request) {
  BOOST_TEST(aborts_with("injected at call 1", [&] {
    setenv("HARDCAP_FAIL_AFTER", "0", 1);
    setenv("HARDCAP_ABORT_ON_OOM", "1", 1);
    debug_resource deaf{&pool};
    child_requires(deaf.try_allocate(8) != nullptr);
    debug_options options;
    options.read_environment = true;
    debug_resource listening{&pool, options};
    static_cast<void>(listening.try_allocate(8));
  }));
}

BOOST_AUTO_TEST_SUITE_END()
