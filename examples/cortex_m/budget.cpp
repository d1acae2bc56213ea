// Measures a heap's budget on the target. Build it with a roomy HEAP, run the heaviest work, and
// build the product with the type that it prints. Add headroom for work that it did not meet.
// HEAP is a size_class_resource, or a static_general_resource with thread_safe.
#include <charconv>
#include <list>
#include <vector>

#include <hardcap/global_new.hpp>

#include "board.hpp"

using hardcap::blocks;
using hardcap::size_class_resource;
using hardcap::static_general_resource;
using hardcap::thread_safe;

#if !defined(HEAP)
#define HEAP size_class_resource<blocks<256, 32>, blocks<64, 256>, blocks<8, 4096>>
#endif
HARDCAP_GLOBAL_NEW(heap, HEAP);

namespace {

void print(const char* before, std::size_t number) {
  std::array<char, 21> digits{};
  std::to_chars(digits.begin(), digits.end(), number);
  board::print(before);
  board::print(digits.data());
}

template <class... Classes>
void print_budget(const size_class_resource<Classes...>& used) {
  for (std::size_t index = 0; index < used.class_count; ++index) {
    const std::size_t peak = used.class_stats(index).peak_blocks_used;
    print(index == 0 ? "size_class_resource<blocks<" : ">, blocks<", peak != 0 ? peak : 1);
    print(", ", used.block_size(index));
  }
  board::print(">>\n");
}

template <std::size_t Bytes>
void print_budget(const static_general_resource<Bytes, thread_safe>& used) {
  print("static_general_resource<", used.cap_needed());
  board::print(", thread_safe>\n");
}

// Stands for the product's work.
void work() {
  std::list<std::vector<int>> messages;
  for (std::size_t number = 1; number <= 200; ++number) {
    messages.emplace_back(number * 37 % 100);
    if (messages.size() > 12) messages.pop_front();
  }
}

}  // namespace

int main() {
  // A refusal would hide a part of the need.
  if (heap().stats().failure_count != 0) {
    board::print("a call before main was refused, so there is no budget\n");
    return 1;
  }
  heap().set_abort_on_oom();
  work();
  print_budget(heap());
}
