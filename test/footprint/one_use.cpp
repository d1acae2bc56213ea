// The least use of HEAP: as a local resource, or with GLOBAL as global `new`, which it locks and
// then violates, or with TWICE frees again. Without HEAP it is the empty program that sizes are
// measured over.
#include <hardcap/global_new.hpp>

#include "meter.hpp"

using namespace hardcap;

void* volatile block = nullptr;
volatile std::size_t bytes = 48;

#if defined(GLOBAL)
HARDCAP_GLOBAL_NEW(heap, HEAP);
#elif defined(HEAP)
HEAP heap;
#endif

// NOLINTBEGIN(bugprone-reserved-identifier): the linker's names.
extern "C" [[noreturn]] void _exit(int status);
extern "C" void __wrap_abort() {
  meter::print("report", meter::stack_used());
  _exit(0);
}
// NOLINTEND(bugprone-reserved-identifier)

int main() {
  meter::paint_stack();
#if defined(GLOBAL)
  block = operator new(bytes);
  heap().lock();
  operator delete(block);
#elif defined(HEAP)
  block = heap.allocate(bytes);
  heap.deallocate(block, 48);
#endif
  meter::print("legal", meter::stack_used());
#if defined(TWICE)
  operator delete(block);
#elif defined(GLOBAL)
  block = operator new(bytes);
#endif
  __wrap_abort();
}
