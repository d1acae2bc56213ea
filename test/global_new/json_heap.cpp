// A bounded heap for json_program.cpp, which says at exit how it was used.
#include <iostream>

#include <hardcap/global_new.hpp>

using hardcap::blocks;
HARDCAP_GLOBAL_NEW(heap, hardcap::size_class_resource<blocks<50'000, 32>, blocks<50'000, 80>,
                                                      blocks<16, 8192>, blocks<4, 262'144>>);

namespace {
const struct reporter {
  ~reporter() { std::cout << heap().stats() << "\n"; }
} at_exit;
}  // namespace
