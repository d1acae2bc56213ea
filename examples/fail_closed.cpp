// The global heap has eight blocks. The ninth allocation ends the process.
#include <cstdio>

#include <hardcap/global_new.hpp>

HARDCAP_GLOBAL_NEW(heap, hardcap::bounded_block_resource<8, 64>);

int main() {
  heap().set_abort_on_oom();
  for (int count = 1; count <= 9; ++count) {
    void* block = operator new(32);
    std::printf("allocation %d at %p\n", count, block);
    std::fflush(stdout);
  }
}
