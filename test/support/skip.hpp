// How a Boost.Test case says that it, or a part of it, does not run. It prints the line that
// skips.sh gathers for the last line of test/run.
#pragma once

#include <unistd.h>

#include <cstdio>
#include <functional>
#include <string>

#include <boost/test/unit_test.hpp>

#include <hardcap/core.hpp>

namespace support {

// The line counters allocate at exit, need their own link flags, and slow loops down.
#if defined(COUNTS_LINES)
inline constexpr bool counts_lines = true;
#else
inline constexpr bool counts_lines = false;
#endif

inline constexpr bool is_sanitized = HARDCAP_DETAIL_ASAN || HARDCAP_DETAIL_TSAN;

inline void print_skip(const std::string& what, const char* why) {
  std::printf("Skipped: %s (%s)\n", what.c_str(), why);
  std::fflush(stdout);
}

// For a case that has done part of its work and leaves out the rest.
inline void skip_the_rest(const char* why) {
  print_skip("part of " + boost::unit_test::framework::current_test_case().full_name(), why);
}

// Decorates a case or a suite that needs something of the machine. `probe` is called just before it
// would run. Unlike enable_if, this also holds when the suite is asked for by name.
inline boost::unit_test::precondition only_where(const std::function<bool()>& probe,
                                                 const char* why_not) {
  return boost::unit_test::precondition{[=](boost::unit_test::test_unit_id id) {
    using namespace boost::unit_test;
    const bool holds = probe();
    const std::string name = framework::get(id, TUT_ANY).full_name();
    // All instances of a template go by one name.
    if (!holds) print_skip(name.substr(0, name.find('<')), why_not);
    return boost::test_tools::assertion_result{holds};
  }};
}

inline boost::unit_test::precondition only_if(bool condition, const char* why_not) {
  return only_where([condition] { return condition; }, why_not);
}

inline constexpr const char* under_a_sanitizer = "not under a sanitizer";
inline constexpr const char* with_line_counters = "not with line counters";

inline auto unless_sanitized() { return only_if(!is_sanitized, under_a_sanitizer); }
inline auto unless_counting_lines() { return only_if(!counts_lines, with_line_counters); }
inline auto only_as_root() { return only_if(getuid() == 0, "not root"); }

// For a case that misuses memory on purpose, to see hardcap's own report.
inline auto unless_asan_reports_first() {
  return only_if(!HARDCAP_DETAIL_ASAN, "the sanitizer would report the misuse first");
}

}  // namespace support
