// Size classes: which class serves a request, and what is counted and refused.
#include "support/test.hpp"

BOOST_AUTO_TEST_SUITE(size_classes)

BOOST_AUTO_TEST_CASE(each_request_goes_to_the_smallest_class_that_suits) {
  using heap_type = size_class_resource<blocks<1, 10>, blocks<1, 24>, blocks<1, 64>, blocks<1, 300>,
                                        blocks<1, 1024>, blocks<1, 5000>>;
  heap_type heap;
  for (std::size_t bytes = 0; bytes <= 5001; ++bytes) {
    for (const std::size_t alignment : {1U, 8U, 64U}) {
      std::size_t expected = 0;
      while (expected < 6 && (heap_type::block_size(expected) < bytes ||
                              heap_type::block_size(expected) % alignment != 0)) {
        ++expected;
      }
      if (expected == 6) {
        BOOST_REQUIRE(heap.try_allocate(bytes, alignment) == nullptr);
        continue;
      }
      void* block = heap.allocate(bytes, alignment);
      BOOST_REQUIRE(heap.class_stats(expected).blocks_in_use == 1 && heap.owns(block));
      // The size is wrong on purpose: a free goes by address.
      heap.deallocate(block, 1, 1);
    }
  }
  BOOST_TEST(heap.stats().blocks_in_use == 0U);
}

BOOST_AUTO_TEST_CASE(a_full_class_refuses_and_is_named) {
  size_class_resource<blocks<2, 32>, blocks<3, 64>> heap;
  BOOST_TEST(exhaust(heap, 32).size() == 2U);
  BOOST_TEST(refuses(failure_reason::exhausted, "blocks<2, 32> is full. Raise its N.", heap, 20));
  BOOST_TEST(refuses(failure_reason::too_large, "largest size class is blocks<3, 64>", heap, 65));
  BOOST_TEST(refuses(failure_reason::over_aligned, "an alignment of 128", heap, 8, 128));
  BOOST_TEST(heap.class_stats(0).failure_count == 2U);
  BOOST_TEST(heap.class_stats(0).peak_blocks_used == heap.block_count(0));
  BOOST_TEST(heap.class_stats(1).alloc_count == 0U);
  BOOST_TEST(heap.stats().failure_count == 4U);
  BOOST_TEST(heap.stats().capacity_bytes == 256U);
  BOOST_TEST(aborts_with("no size class", [&] { heap.class_stats(2); }));
}

BOOST_AUTO_TEST_CASE(the_counters_add_up_the_classes) {
  const auto check = [](auto& heap) {
    free_all(heap, exhaust(heap, 32), 32);
    const std::vector<void*> large = exhaust(heap, 64);
    heap.deallocate(large.back(), 64);
    BOOST_TEST(heap.alloc_count() == 5U);
    BOOST_TEST(heap.dealloc_count() == 3U);
    BOOST_TEST(heap.blocks_in_use() == 2U);
    // No more than three blocks were in use at once, but each class has its own peak.
    BOOST_TEST(heap.peak_blocks_used() == 5U);
    BOOST_TEST(heap.peak_blocks_used() == heap.stats().peak_blocks_used);
  };
  size_class_resource<blocks<2, 32>, blocks<3, 64>> fixed;
  check(fixed);

  const std::vector<size_class> classes{{2, 32}, {3, 64}};
  std::vector<char> buffer(block_buffer_size<single_threaded>(classes));
  basic_block_classes_resource<single_threaded> in_buffer{buffer.data(), buffer.size(), classes};
  check(in_buffer);
}

BOOST_AUTO_TEST_CASE(spilling_is_opt_in_and_keeps_alignment) {
  size_class_resource<spill_upward, blocks<2, 32>, blocks<5, 40>, blocks<3, 64>> heap;
  BOOST_TEST(exhaust(heap, 32, 16).size() == 5U);
  BOOST_TEST(refuses(failure_reason::exhausted, "as are those above", heap, 20));
  BOOST_TEST(exhaust(heap, 32, 8).size() == 5U);
}

BOOST_AUTO_TEST_CASE(resizing_moves_only_when_it_must) {
  size_class_resource<blocks<1, 32>, blocks<1, 64>> heap;
  void* small = std::memset(heap.allocate(32), 5, 32);
  BOOST_TEST(heap.try_reallocate(small, 32, 33, 16, {false}) == nullptr);
  // The old size is overstated, and must not be read.
  void* large = heap.try_reallocate(small, 64, 64, 16, {true, true});
  BOOST_TEST((is_filled(large, 32, 5) && is_filled(bytes_of(large) + 32, 32, 0)));
  BOOST_TEST(heap.try_reallocate(large, 64, 1) == large);
  BOOST_TEST(heap.class_stats(0).blocks_in_use == 0U);
}

BOOST_AUTO_TEST_CASE(misuse_aborts) {
  basic_size_class_resource<single_threaded, blocks<2, 32>, blocks<2, 64>> heap;
  void* block = heap.allocate(64);
  BOOST_TEST(!heap.owns(&heap));
  BOOST_TEST(aborts_with("foreign", [&] { heap.deallocate(&heap, 1); }));
  BOOST_TEST(aborts_with("foreign", [&] { heap.deallocate(&heap + 1, 1); }));
  BOOST_TEST(aborts_with("interior", [&] { heap.deallocate(bytes_of(block) + 32, 32); }));
  BOOST_TEST(aborts_with("double free", [&] { free_all(heap, {block, block}, 64); }));
}

BOOST_AUTO_TEST_SUITE_END()
