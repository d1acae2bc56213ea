#include <vector>

#include <hardcap/global_new.hpp>

HARDCAP_GLOBAL_NEW(heap, hardcap::bounded_block_resource<64, 256, hardcap::thread_cached<2>>);

int main(int argc, char** /*argv*/) {
  if (argc > 1) heap().lock();
  const std::vector<int> numbers(10);
  return hardcap::global_new_in_effect() && heap().owns(numbers.data()) ? 0 : 1;
}
