// Gives each general heap the key that sets its span headers apart from those of all other heaps.
#include <hardcap/general/spans.hpp>

#include <hardcap/process/state.hpp>

namespace hardcap::detail {

// The key is a hash of a count of the heaps made so far. Modules that do not share the process
// state count separately, so the state's address is mixed in. Relaxed: the count publishes no data.
heap_key new_heap_key() noexcept {
  const std::uintptr_t serial =
      this_process().general_heaps_made.fetch_add(1, std::memory_order_relaxed);
  return heap_key{
      narrow<std::uint32_t>(serial + address_of(&this_process()) / cache_line) * 0x9E3779B1U << 2U |
      1U};
}

}  // namespace hardcap::detail
