#include "support/test.hpp"

namespace {

const words heaps{"pool", "cached", "classes", "general", "buddy", "linear", "debug", "system"};

}  // namespace

BOOST_AUTO_TEST_SUITE(poison)

BOOST_AUTO_TEST_CASE(address_sanitizer_sees_the_exact_bytes_of_every_heap) {
  BOOST_TEST(ends_with_status(run({POISON_asan, "none", ""}), 0));
  for (const std::string& heap : heaps) {
    for (const char* fault : {"overrun", "use_after_free"}) {
      BOOST_TEST_INFO(fault << " on " << heap);
      BOOST_TEST(ends_with_status(run({POISON_asan, fault, heap}), 1, "ERROR: AddressSanitizer"));
    }
  }
}

BOOST_AUTO_TEST_CASE(the_system_resource_loses_no_bounds_or_leak_check) {
  for (const auto& [fault, report] : {std::pair{"overrun", "heap-buffer-overflow"},
                                      {"underrun", "heap-buffer-overflow"},
                                      {"use_after_free", "heap-use-after-free"},
                                      {"leak", "Direct leak of 50 byte(s) in 1 object(s)"}}) {
    BOOST_TEST(ends_with_status(run({POISON_asan, fault, "system"}), 1, report));
  }
}

#if defined(POISON_valgrind)
BOOST_AUTO_TEST_CASE(valgrind_sees_the_exact_bytes_and_uninitialised_reads) {
  const auto checked = [](const char* fault) {
    return run({"valgrind", "--quiet", "--error-exitcode=1", POISON_valgrind, fault, "all"});
  };
  BOOST_TEST(ends_with_status(checked("none"), 0));
  for (const auto& [fault, report] : {std::pair{"overrun", "Invalid write of size 1"},
                                      {"use_after_free", "Invalid read of size 1"},
                                      {"uninitialised", "depends on uninitialised value"}}) {
    const outcome result = checked(fault);
    BOOST_TEST(count_of(report, result.err) == heaps.size(), result.err);
  }
}
#endif

BOOST_AUTO_TEST_SUITE_END()
