// hardcap as global new on a Cortex-M, locked after start-up.
#include <memory>

#include <hardcap/global_new.hpp>

#include "board.hpp"

HARDCAP_GLOBAL_NEW(heap, hardcap::bounded_block_resource<16, 64>);

int main() {
  const auto filter_state = std::make_unique<std::array<int, 16>>();
  heap().lock();
  board::print(heap().owns(filter_state.get()) && heap().blocks_in_use() == 1 ? "locked\n"
                                                                              : "wrong\n");

  // A stray allocation, which is reported and ends the program.
  operator delete(operator new(24));
}
