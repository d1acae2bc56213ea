#include <csignal>

#include "support/test.hpp"

BOOST_AUTO_TEST_SUITE(own_memory)

BOOST_AUTO_TEST_CASE(both_macros_build_a_heap_from_arguments_before_the_first_allocation) {
  for (const char* program : {OWN_MEMORY_NEW, OWN_MEMORY_MALLOC, OWN_MEMORY_STATIC}) {
    for (const char* mode : {"HARDCAP_ALLOC=bounded", "HARDCAP_ALLOC=debug"}) {
      const outcome result = run({program}, {"CLASS_BLOCKS=100", mode});
      BOOST_TEST(result.out == "100 blocks\n");
      BOOST_TEST(ends_with_status(result, 128 + SIGABRT, "the resource is locked"));
    }
    BOOST_TEST(ends_with_status(run({program}, {"CLASS_BLOCKS=100000"}), 128 + SIGABRT,
                                "too small. It has 1048576 bytes, and needs at least"));
  }
}

BOOST_AUTO_TEST_SUITE_END()
