// The parts of the malloc replacement that only glibc needs: finding the malloc that was
// overridden, giving the unwinder memory that does not come from the heap, and malloc_info.
#include <cstdlib>

#if defined(__GLIBC__)

#include <dlfcn.h>

#include <utility>

#include <hardcap/global_malloc/functions.hpp>
#include <hardcap/global_malloc/tuning.hpp>

#include "../platform/linux/modules.hpp"
#include "../report/located/stacks.hpp"

namespace hardcap::detail {

namespace {

// A stand-in for malloc that gives each block its own mapping, with the length stored at the start.
// It serves the unwinder, and system_resource in a static program, which has no other malloc.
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

#if HARDCAP_DETAIL_LOCATED
// This constructor has no priority, so that it runs after a static program has registered its
// unwind tables.
[[gnu::constructor]] void prepare_unwinder() noexcept {
  if (this_process().next_malloc.load(std::memory_order_relaxed) != nullptr)
    prepare_static_unwinder();
}

// The mapped blocks that the unwinder holds, so that free can recognise them. The unwinder keeps
// one for each set of registered unwind tables. Relaxed: its own mutex orders their use.
std::array<std::atomic<void*>, 16> unwinders_blocks{};

// Replaces one entry that equals `before` with `after`. Returns false if there is no such entry.
bool replace_unwinders_block(void* before, void* after) noexcept {
  for (std::atomic<void*>& each : unwinders_blocks) {
    void* seen = each.load(std::memory_order_relaxed);
    if (seen == before && each.compare_exchange_strong(seen, after, std::memory_order_relaxed))
      return true;
  }
  return false;
}
#endif

}  // namespace

#if HARDCAP_DETAIL_LOCATED
// If there is no memory, or no free entry in the list, the unwinder gets null and copes with that.
bool serve_unwinder(std::size_t bytes, const void* caller, void*& block) noexcept {
  if (!is_unwinders_call(caller)) return false;
  block = map_block(bytes);
  if (block != nullptr && !replace_unwinders_block(nullptr, block))
    unmap_block(std::exchange(block, nullptr));
  return true;
}

bool free_unwinders_block(void* block) noexcept {
  if (!replace_unwinders_block(block, nullptr)) return false;
  unmap_block(block);
  return true;
}
#endif

void find_next_malloc::prepare() noexcept {
  const bool is_dynamic = find_module([](const loaded_module& each) {
                            return each.dynamic_value(DT_NEEDED) != 0;
                          }).has_value();
  const auto next = [is_dynamic](const char* name, auto* fallback) {
    void* found = is_dynamic ? dlsym(RTLD_NEXT, name) : nullptr;
    return found != nullptr ? reinterpret_cast<decltype(fallback)>(found) : fallback;
  };
  this_process().next_malloc.store(next("malloc", &map_block), std::memory_order_relaxed);
  this_process().next_free.store(next("free", &unmap_block), std::memory_order_relaxed);
}

int write_heap_xml(const resource& heap, int options, std::FILE* stream) noexcept {
  const statistics stats = heap.stats();
  text xml;
  xml << R"(<malloc version="hardcap-1" capacity=")" << stats.capacity_bytes << R"(" in_use=")"
      << stats.bytes_in_use << R"(" peak=")" << stats.peak_bytes_used << "\"/>\n";
  const cancellation_deferred uninterrupted;
  if (options != 0) errno = EINVAL;
  return options == 0 && std::fputs(xml.c_str(), stream) >= 0 ? 0 : -1;
}

}  // namespace hardcap::detail

#endif
