#include <hardcap/general/spans.hpp>

#include <hardcap/process/state.hpp>

namespace hardcap::detail {

template <>
struct spare_process_word<4> {
  using type = std::uintptr_t;
};

// The state's address tells apart modules that do not share it. Relaxed: it only counts.
heap_key new_heap_key() noexcept {
  const std::uintptr_t serial = process_variable<4>::fetch_add(1, std::memory_order_relaxed);
  return heap_key{narrow<std::uint32_t>(serial + address_of(&this_process()) / cache_line)};
}

}  // namespace hardcap::detail
