// The same tests for each framework, which a macro picks. The three in the middle are to fail.
#if defined(USES_BOOST)
#define BOOST_TEST_MODULE strays
#include <boost/test/unit_test.hpp>
#define CASE(name) BOOST_AUTO_TEST_CASE(name)
#define EXPECT(verdict) BOOST_TEST(verdict)
#elif defined(USES_GTEST)
#include <gtest/gtest.h>
#define CASE(name) TEST(strays, name)
#define EXPECT(verdict) EXPECT_TRUE(verdict)
#elif defined(USES_CATCH)
#define CATCH_CONFIG_MAIN
#if __has_include(<catch2/catch_test_macros.hpp>)
#include <catch2/catch_test_macros.hpp>
#else
#include <catch2/catch.hpp>
#endif
#define CASE(name) TEST_CASE(#name)
#define EXPECT(verdict) CHECK(verdict)
#else
#define DOCTEST_CONFIG_IMPLEMENT_WITH_MAIN
#include <doctest/doctest.h>
#define CASE(name) TEST_CASE(#name)
#define EXPECT(verdict) CHECK(verdict)
#endif

#include "work.hpp"

CASE(passes_before) { EXPECT(hardcap::allocates_nothing(work::quiet)); }
CASE(in_noexcept) { EXPECT(hardcap::allocates_nothing(work::cannot_throw)); }
CASE(in_a_stream) {
  EXPECT(hardcap::allocates_nothing([] { work::into_a_stream(); }));
}
CASE(with_malloc) { EXPECT(hardcap::allocates_nothing(work::calls_malloc)); }
CASE(passes_after) { EXPECT(hardcap::allocates_nothing(work::quiet)); }
