// For LD_PRELOAD: the general heap as malloc, with as many bytes as the variable CAP says.
#include <sys/mman.h>

#include <hardcap/global_malloc.hpp>

static hardcap::general_resource make_heap() {
  const char* setting = std::getenv("CAP");
  const std::size_t bytes = setting != nullptr ? std::strtoul(setting, nullptr, 10) : 1U << 30U;
  return {mmap(nullptr, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0), bytes};
}

HARDCAP_GLOBAL_MALLOC_FROM(heap, make_heap());

// A program that gets by with less does not count as having worked.
[[gnu::constructor]] static void stop_at_a_refusal() {
  hardcap::set_failure_handler([](const hardcap::allocation_failure&) { std::_Exit(99); });
}
