#include <hardcap/guard/system_resource.hpp>

#include <cstdlib>

#include <hardcap/core/state.hpp>

namespace hardcap::detail {
namespace {

// Lies just before the block. It makes malloc and free enough for any alignment on any platform.
struct alignas(default_alignment) header {
  std::size_t bytes;
  std::uint32_t distance_from_start;
  std::uint32_t seal;
};

constexpr std::size_t largest_alignment = std::size_t{1} << 30U;

std::uint32_t seal_for(const void* block) noexcept {
  return static_cast<std::uint32_t>(address_of(block)) ^ 0x5EA1ED01U;
}

const header& header_of(const void* block) noexcept {
  if (address_of(block) % default_alignment != 0) abort_on(misuse::not_live, block);
  const header& found = static_cast<const header*>(block)[-1];
  if (found.seal != seal_for(block)) abort_on(misuse::not_live, block);
  return found;
}

}  // namespace

void* system_heap::allocate(request& wanted) noexcept {
  if (wanted.alignment > largest_alignment) {
    return wanted.refuse(failure_reason::over_aligned, "the largest alignment is %. Ask for less.",
                         largest_alignment);
  }
  const std::size_t alignment = std::max(wanted.alignment, default_alignment);
  const std::size_t total =
      saturating_add(wanted.bytes, sizeof(header) + alignment - default_alignment);
  if (total > size_max / 2) {
    return wanted.refuse(failure_reason::too_large, "no object is that large. Check the size.");
  }
  // Some mallocs give the default alignment only to multiples of it.
  const auto next_malloc = this_process().next_malloc;
  const std::size_t rounded = align_up(total, default_alignment);
  auto* start =
      static_cast<char*>(next_malloc != nullptr ? next_malloc(rounded) : std::malloc(rounded));
  if (start == nullptr) {
    return wanted.refuse(failure_reason::exhausted, "malloc has no more memory. Free some.");
  }
  const std::size_t distance =
      sizeof(header) + padding_for(address_of(start) + sizeof(header), alignment);
  char* block = start + distance;
  ::new (block - sizeof(header))
      header{wanted.bytes, static_cast<std::uint32_t>(distance), seal_for(block)};
  meter_.on_allocate(wanted.bytes);
  return block;
}

void system_heap::deallocate(void* pointer, std::size_t /*bytes*/,
                             std::size_t /*alignment*/) noexcept {
  const header found = header_of(pointer);
  // Volatile, or the store would be dropped as dead before the free.
  static_cast<volatile header*>(pointer)[-1].seal = 0;
  meter_.on_deallocate(found.bytes);
  const auto next_free = this_process().next_free;
  (next_free != nullptr ? next_free
                        : std::free)(static_cast<char*>(pointer) - found.distance_from_start);
}

std::size_t system_heap::usable_size(const void* pointer) noexcept {
  return header_of(pointer).bytes;
}

bool system_heap::resize(void* pointer, std::size_t /*old_bytes*/, request& wanted) noexcept {
  const std::size_t size = usable_size(pointer);
  return wanted.bytes <= size && (!wanted.wants_best_fit || wanted.bytes >= size / 2);
}

}  // namespace hardcap::detail
