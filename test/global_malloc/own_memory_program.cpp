// A global heap from arguments: CLASS_BLOCKS small blocks, under HARDCAP_ALLOC.
#include <string>

#include <hardcap/global_malloc.hpp>

#include "support/actions.hpp"

namespace {

std::array<unsigned char, 1 << 20> memory;

// The macro's own names must not hide this one.
auto make() {
  const std::array<hardcap::size_class, 2> classes{
      {{std::strtoul(std::getenv("CLASS_BLOCKS"), nullptr, 10), 64}, {4, 1 << 17}}};
  return hardcap::selectable_resource<hardcap::block_classes_resource>{memory.data(), memory.size(),
                                                                       classes};
}

}  // namespace

#if defined(REPLACES_MALLOC)
HARDCAP_GLOBAL_MALLOC_FROM(heap, make());
#else
HARDCAP_GLOBAL_NEW_FROM(heap, make());
#endif

// Before main, and so before any object of this file could have been the heap.
const std::string early(40, 'x');

int main() {
  support::require(hardcap::global_new_in_effect() && heap().bounded().owns(early.data()));
  support::require(hardcap::detail::offset_from(memory.data(), early.data()) < memory.size());
  std::printf("%zu blocks\n", heap().bounded().block_count(0));
  std::fflush(stdout);
  heap().lock();
  delete support::kept(new int);
}
