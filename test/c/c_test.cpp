#include <list>

#include "c/from_c.h"
#include "support/test.hpp"

static_assert(sizeof(hardcap_allocator_table) == 4 * sizeof(void (*)()));

BOOST_AUTO_TEST_SUITE(c_interface)

BOOST_AUTO_TEST_CASE(c_code_uses_a_resource) {
  size_class_resource<blocks<1, 16>, blocks<1, 1024>> heap;
  const hardcap_allocator source = to_c_allocator(heap);
  BOOST_TEST(use_from_c(source) == 0);
  BOOST_TEST((heap.stats().alloc_count == 2 && heap.stats().blocks_in_use == 0));
  heap.lock(on_violation::throw_error);
  BOOST_TEST(source.table->allocate(source.context, {8, 8}, false) == nullptr);
}

BOOST_AUTO_TEST_CASE(a_raw_alignment_is_raised_too) {
  static_linear_resource<64> arena;
  const hardcap_allocator source = to_c_allocator(arena);
  source.table->allocate(source.context, {1, 0}, false);
  BOOST_TEST(is_aligned(source.table->allocate(source.context, {1, 1}, false), alignof(void*)));
  BOOST_TEST(arena.used() == alignof(void*) + 1);
}

BOOST_AUTO_TEST_CASE(a_c_allocator_backs_containers) {
  int live = 0;
  c_resource heap{make_counting_allocator(&live)};
  {
    const std::pmr::list<std::pmr::string> items(3, std::pmr::string(100, 'x'), &heap);
    BOOST_TEST(live == 6);
  }
  BOOST_TEST(model(heap, {200, 4}, 1).run(1000, [] { return true; }) == "");
  BOOST_TEST((live == 0 && !heap.caps().thread_safe));
  BOOST_TEST(refuses(failure_reason::exhausted, "the C allocator refused", heap, 5000));
  BOOST_TEST(aborts_with("all four functions", [] { c_resource{{nullptr, nullptr}}.lock(); }));
}

BOOST_AUTO_TEST_SUITE_END()
