// HARDCAP_GLOBAL_MALLOC in firmware: the C library's own calls and the kernel's meet the lock too.
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <vector>

#include <hardcap/global_malloc.hpp>

#include "check.hpp"

HARDCAP_GLOBAL_MALLOC(heap, hardcap::static_general_resource<16384, hardcap::thread_safe>);

extern "C" void* pvPortMalloc(std::size_t bytes) { return std::malloc(bytes); }
extern "C" void vPortFree(void* block) { std::free(block); }

// picolibc brings its own start-up code, so the example's board is left out.
#if defined(__PICOLIBC__)
std::uint32_t hardcap_enter_critical() noexcept { return 0; }
void hardcap_exit_critical(std::uint32_t /*saved*/) noexcept {}
extern "C" ssize_t write(int /*descriptor*/, const void* text, std::size_t size) {
  return static_cast<ssize_t>(std::fwrite(text, 1, size, stderr));
}
#endif

namespace {

using portable::check;

const char* volatile word = "word";

// Returns how many of the calls were served.
unsigned call_each_form() {
  char* printed = nullptr;
  if (asprintf(&printed, "%s %d", word, 7) < 0) printed = nullptr;
  const std::array<void* volatile, 9> blocks{
      std::malloc(10),       std::calloc(3, 7), std::realloc(nullptr, 5),
      aligned_alloc(64, 64), memalign(32, 5),   strdup(word),
      strndup(word, 2),      printed,           pvPortMalloc(24)};
  unsigned served = 0;
  for (void* block : blocks) {
    if (block == nullptr) continue;
    ++served;
    check(heap().owns(block) && malloc_usable_size(block) != 0, "a block went round the heap");
    vPortFree(block);
  }
  return served;
}

}  // namespace

int main() {
  // libstdc++ may have taken its reserve for exceptions.
  const std::size_t at_start = heap().stats().blocks_in_use;
  check(call_each_form() == 9 && portable::allocates());
  auto* grown = static_cast<char*>(std::realloc(strdup(word), 3000));
  check(grown != nullptr && std::strcmp(grown, word) == 0);
  std::free(grown);
  // This links libstdc++'s own resources, whose file also defines a destructor that hardcap has.
  check(heap().owns(std::pmr::vector<int>(3).data()));
  check(heap().stats().blocks_in_use == at_start);
#if !defined(__PICOLIBC__) && defined(__NEWLIB__)
  // Unless they are replaced, these link newlib's own malloc.
  check(_mallinfo_r(_REENT).arena == heap().stats().capacity_bytes);
  _malloc_stats_r(_REENT);
  mstats(nullptr);
#endif

  heap().lock(hardcap::on_violation::throw_error);
  errno = 0;
  check(call_each_form() == 0 && errno == ENOMEM && heap().stats().violation_count == 9);
  return portable::finish();
}
