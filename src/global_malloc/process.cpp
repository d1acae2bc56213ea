#include <cstdlib>

#if defined(__GLIBC__)

#include <dlfcn.h>
#include <unistd.h>

#include <hardcap/global_malloc/functions.hpp>

namespace hardcap::detail {

void find_next_malloc::prepare() noexcept {
  process_state& process = this_process();
  process.next_malloc = reinterpret_cast<void* (*)(std::size_t)>(dlsym(RTLD_NEXT, "malloc"));
  process.next_free = reinterpret_cast<void (*)(void*)>(dlsym(RTLD_NEXT, "free"));
  // A static executable has no other malloc, and system_resource must not call ours.
  if (process.next_malloc == nullptr) {
    process.next_malloc = [](std::size_t) -> void* { return nullptr; };
  }
}

std::size_t page_size() noexcept { return static_cast<std::size_t>(getpagesize()); }

}  // namespace hardcap::detail

#endif
