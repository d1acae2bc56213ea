// A Boost.Test case that fails each allocation of an operation in turn.
#define BOOST_TEST_MODULE oom_sweep
#include <map>
#include <string>

#include <boost/test/unit_test.hpp>

#include <hardcap/debug.hpp>

BOOST_AUTO_TEST_CASE(filling_an_index_never_leaks) {
  hardcap::debug_resource heap{std::pmr::new_delete_resource()};
  const hardcap::sweep_result result = hardcap::sweep_allocation_failures(heap, [&] {
    std::pmr::map<int, std::pmr::string> index{&heap};
    for (int key = 0; key < 10; ++key) index.emplace(key, "a value that is too long to be inline");
  });
  BOOST_TEST(result.failures_injected == 20U);
  BOOST_TEST(result.leaked_blocks == 0U);
}
