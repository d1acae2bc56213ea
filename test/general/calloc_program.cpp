// calloc on a global general heap gives zeros, and leaves untouched memory alone. The build names
// the heap.
#include <sys/mman.h>

#include <hardcap/global_malloc.hpp>

#include "support/actions.hpp"
#include "support/model.hpp"

namespace {

using support::kept;
using support::require;

constexpr std::size_t cap = 128 << 20;

// It is fresh but for one byte, which the heap cannot know.
[[maybe_unused]] hardcap::general_resource in_a_mapping() {
  void* memory = mmap(nullptr, cap, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  static_cast<char*>(memory)[cap / 8 * 7] = 1;
  return {memory, cap};
}

long resident_kibibytes() {
  std::FILE* sizes = std::fopen("/proc/self/statm", "r");
  long pages = 0;
  require(std::fscanf(sizes, "%*d %ld", &pages) == 1 && std::fclose(sizes) == 0);
  return pages * static_cast<long>(hardcap::detail::page_size() / 1024);
}

}  // namespace

#if defined(HEAP_mapped)
HARDCAP_GLOBAL_MALLOC_FROM(heap, in_a_mapping());
#elif defined(HEAP_thread_safe)
HARDCAP_GLOBAL_MALLOC(heap, hardcap::static_general_resource<cap, hardcap::thread_safe>);
#else
HARDCAP_GLOBAL_MALLOC(heap, hardcap::static_general_resource<cap>);
#endif

constexpr bool is_known_to_be_fresh = !std::is_same_v<decltype(heap()), hardcap::general_resource&>;

int main() {
  // The large block begins in used memory, and ends in fresh.
  std::free(kept(std::memset(kept(std::malloc(1 << 20)), 1, 1 << 20)));
  const long before = resident_kibibytes();
  void* block = kept(std::calloc(120, 1 << 20));
  require(!is_known_to_be_fresh || resident_kibibytes() - before < 16 << 10);
  require(block != nullptr && support::is_filled(block, 120 << 20, 0));
  std::free(block);
  heap().lock(hardcap::on_violation::throw_error);
  require(kept(std::calloc(1, 1 << 20)) == nullptr);
}
