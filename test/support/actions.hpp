// For programs that a test runs: the first argument names what they do.
#pragma once

#include <cstdio>
#include <cstdlib>
#include <initializer_list>
#include <string_view>

namespace support {

struct action {
  std::string_view name;
  void (*run)();
};

inline int run_action(int argc, char** argv, std::initializer_list<action> actions) {
  for (const action& each : actions) {
    if (argc < 2 || each.name != argv[1]) continue;
    each.run();
    return 0;
  }
  std::fputs("there is no such action\n", stderr);
  return 96;
}

inline void require(bool condition, int line = __builtin_LINE()) {
  if (condition) return;
  std::fprintf(stderr, "the program's check on line %d failed\n", line);
  std::_Exit(99);
}

// Keeps the compiler from leaving out the allocation that gave `block`.
template <class T>
T* kept(T* block) {
  __asm__ __volatile__("" : "+r"(block) : : "memory");
  return block;
}

}  // namespace support
