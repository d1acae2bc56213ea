#include "support/test.hpp"

BOOST_AUTO_TEST_SUITE(poison)

BOOST_AUTO_TEST_CASE(a_use_after_free_inside_a_pool_is_reported) {
  const auto checked = [](const std::string& victim) {
    return HARDCAP_DETAIL_ASAN
               ? run({POISON_PROGRAM, victim})
               : run({"valgrind", "--quiet", "--error-exitcode=1", POISON_PROGRAM, victim});
  };
  BOOST_TEST(ends_with_status(checked("none"), 0));
  for (const char* victim : {"pool", "cached", "classes", "buddy", "linear"}) {
    BOOST_TEST(ends_with_status(
        checked(victim), 1, HARDCAP_DETAIL_ASAN ? "use-after-poison" : "Invalid read of size 1"));
  }
}

BOOST_AUTO_TEST_SUITE_END()
