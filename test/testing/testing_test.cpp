// allocates_nothing(), in programs of each framework and on each way of seeing.
#include "support/test.hpp"
#include "support/source_lines.hpp"

namespace {

verdict names_lines(const outcome& result, const words& tags) {
  words parts;
  for (const std::string& tag : tags)
    parts.push_back(line_of(WORK_SOURCE, tag) + ": stray allocation");
  return contains_in_order(result.err, parts);
}

const words all_three{"noexcept", "stream", "malloc"};

}  // namespace

BOOST_AUTO_TEST_SUITE(testing)

BOOST_AUTO_TEST_CASE(only_its_own_test_fails_and_the_line_is_named_in_each_framework) {
  for (const auto& [program, totals] : {std::pair{WITH_BOOST, "3 failures are detected"},
                                        {WITH_GTEST, "[  PASSED  ] 2 tests."},
                                        {WITH_CATCH, "2 passed | 3 failed"},
                                        {WITH_DOCTEST, "2 passed | 3 failed"}}) {
    const outcome result = run({program});
    BOOST_TEST(contains(result.out + result.err, totals));
    BOOST_TEST(names_lines(result, all_three));
  }
}

BOOST_AUTO_TEST_CASE(under_address_sanitizer_malloc_is_seen_with_or_without_a_heap) {
  for (const char* program : {ASAN_NONE, ASAN_NEW}) {
    const outcome result = run({program});
    BOOST_TEST(contains(result.err, "3 failures are detected"));
    BOOST_TEST(names_lines(result, all_three));
  }
}

BOOST_AUTO_TEST_CASE(what_it_cannot_see_it_says) {
  const outcome only_new = run({PLAIN_NEW});
  BOOST_TEST(contains_in_order(only_new.err,
                               {"sees new here, but not malloc", "2 failures are detected"}));
  const outcome blind = run({PLAIN_NONE});
  BOOST_TEST(contains_in_order(blind.err, {"cannot see allocations", "5 failures are detected"}));
}

#if defined(HARDCAP)
BOOST_AUTO_TEST_CASE(hardcap_check_lets_it_see) {
  const outcome result = run({HARDCAP, "check", "--", PLAIN_NONE});
  BOOST_TEST(contains(result.err, "3 failures are detected"));
  BOOST_TEST(names_lines(result, all_three));
}
#endif

BOOST_AUTO_TEST_SUITE_END()
