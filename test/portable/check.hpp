// Bare metal and WASI cannot host Boost.Test, so the portable tests count their own checks.
#pragma once

#include <hardcap/core.hpp>

namespace portable {

// For one thread at a time.
inline unsigned passed = 0;
inline unsigned failed = 0;

inline void check(bool condition, const char* fault = "", const char* file = __builtin_FILE(),
                  unsigned line = __builtin_LINE()) {
  ++(condition ? passed : failed);
  if (!condition) {
    hardcap::detail::print_line(hardcap::detail::text{} << file << ":" << line
                                                        << ": failed: " << fault);
  }
}

// Prints the line that test/support/skips.sh gathers.
inline void skip(const char* what, const char* why) {
  hardcap::detail::print_line(hardcap::detail::text{} << "Skipped: " << what << " (" << why << ")");
}

// Prints the counts, and returns the exit status.
inline int finish() {
  hardcap::detail::print_line(hardcap::detail::text{} << passed << " passed, " << failed
                                                      << " failed");
  return failed == 0 ? 0 : 1;
}

// A new-expression, which the optimiser believes cannot see a lock, a scope or a counter.
[[gnu::always_inline]] inline bool allocates() {
  int* volatile block = new (std::nothrow) int{1};
  const bool served = block != nullptr;
  delete block;
  return served;
}

// Takes them all, at 64 bytes each.
inline std::size_t blocks_left_in(hardcap::resource& pool) {
  std::size_t left = 0;
  while (pool.try_allocate(64) != nullptr) ++left;
  return left;
}

// In threads.cpp and fibers.cpp.
void run_threaded_tests();
void run_fiber_tests();

}  // namespace portable
