#include <cstdlib>

#if defined(__GLIBC__)

#include <dlfcn.h>
#include <unistd.h>

#include <hardcap/global_malloc/functions.hpp>

#include "../core/modules.hpp"

namespace hardcap::detail {

namespace {

// A static program has no other malloc, so each block is a mapping that begins with its length.
void* map_block(std::size_t bytes) noexcept {
  const std::size_t length = bytes + default_alignment;
  auto* start = static_cast<char*>(map_zeroed(length));
  if (start == nullptr) return nullptr;
  std::memcpy(start, &length, sizeof length);
  return start + default_alignment;
}

void unmap_block(void* block) noexcept {
  char* start = static_cast<char*>(block) - default_alignment;
  std::size_t length = 0;
  std::memcpy(&length, start, sizeof length);
  unmap(start, length);
}

}  // namespace

void find_next_malloc::prepare() noexcept {
  process_state& process = this_process();
  const bool is_dynamic = find_module([](const loaded_module& each) {
                            return each.dynamic_value(DT_NEEDED) != 0;
                          }).has_value();
  const auto next = [is_dynamic](const char* name, auto* fallback) {
    void* found = is_dynamic ? dlsym(RTLD_NEXT, name) : nullptr;
    return found != nullptr ? reinterpret_cast<decltype(fallback)>(found) : fallback;
  };
  process.next_malloc = next("malloc", &map_block);
  process.next_free = next("free", &unmap_block);
}

std::size_t page_size() noexcept { return static_cast<std::size_t>(getpagesize()); }

}  // namespace hardcap::detail

#endif
