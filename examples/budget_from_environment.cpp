// A global heap whose size comes from the variable HEAP_KIB, in memory that the program maps.
#include <sys/mman.h>

#include <cstdio>
#include <cstdlib>
#include <list>

#include <hardcap/global_new.hpp>

// This runs before the first allocation, so it cannot use `new`, streams or other files' objects.
static hardcap::buddy_resource make_heap() {
  const char* setting = std::getenv("HEAP_KIB");
  char* end = nullptr;
  const std::size_t kibibytes = std::strtoul(setting != nullptr ? setting : "256", &end, 10);
  const std::size_t bytes = *end == '\0' && kibibytes < (1U << 22U) ? kibibytes * 1024 : 0;
  void* memory = mmap(nullptr, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (memory == MAP_FAILED) {
    std::fputs("HEAP_KIB must be a number of kibibytes that the system can give.\n", stderr);
    std::_Exit(2);
  }
  return {memory, bytes};
}

HARDCAP_GLOBAL_NEW_FROM(heap, make_heap());

int main() {
  std::list<int> readings;
  try {
    for (;;) readings.push_back(0);
  } catch (const hardcap::allocation_failure&) {
    std::printf("%zu readings fit in %zu bytes\n", readings.size(), heap().stats().capacity_bytes);
  }
}
