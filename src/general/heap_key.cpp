#include <hardcap/general/spans.hpp>

#include <hardcap/process/state.hpp>

namespace hardcap::detail {

// The state's address tells apart modules that do not share it. Relaxed: it only counts.
heap_key new_heap_key() noexcept {
  const std::uintptr_t serial =
      this_process().general_heaps_made.fetch_add(1, std::memory_order_relaxed);
  return heap_key{
      narrow<std::uint32_t>(serial + address_of(&this_process()) / cache_line) * 0x9E3779B1U << 2U |
      1U};
}

}  // namespace hardcap::detail
