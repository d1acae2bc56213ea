// system_resource must know each block's size when it is freed, and offer any alignment, with
// nothing but malloc and free. So it puts a header before each block. Under AddressSanitizer it
// asks the sanitizer instead.
#include <hardcap/guard/system_resource.hpp>

#include <cstdlib>

#include <hardcap/guard/scopes.hpp>
#include <hardcap/guard/upstream.hpp>

#include "../platform/sanitizer.hpp"

namespace hardcap::detail {
namespace {

constexpr std::size_t largest_alignment = std::size_t{1} << 30U;

// The header holds the block's size, the distance back to what malloc returned, and a checksum of
// the block's address, by which a bad pointer is recognised.
class blocks_with_headers {
 public:
  static void* allocate(std::size_t bytes, std::size_t alignment) noexcept {
    // Some mallocs give the default alignment only to multiples of it.
    const std::size_t total =
        align_up(bytes + sizeof(header) + alignment - default_alignment, default_alignment);
    const auto next_malloc = this_process().next_malloc.load(std::memory_order_relaxed);
    auto* start = static_cast<char*>((next_malloc != nullptr ? next_malloc : std::malloc)(total));
    if (start == nullptr) return nullptr;
    const std::size_t distance =
        sizeof(header) + padding_for(address_of(start) + sizeof(header), alignment);
    char* block = start + distance;
    ::new (block - sizeof(header))
        header{bytes, static_cast<std::uint32_t>(distance), checksum_of(block)};
    tool_poisoning::poison(start, distance);
    tool_poisoning::poison(block + bytes, total - distance - bytes);
    return block;
  }

  // Returns unknown_size if `block` is not a live block.
  static std::size_t size_of(const void* block) noexcept {
    if (address_of(block) % default_alignment != 0) return unknown_size;
    const header found = header_of(block);
    return found.checksum == checksum_of(block) ? found.bytes : unknown_size;
  }

  static void free(void* block) noexcept {
    const header found = header_of(block);
    const header cleared{};
    tool_poisoning::write(static_cast<char*>(block) - sizeof(header), &cleared, sizeof cleared);
    const auto next_free = this_process().next_free.load(std::memory_order_relaxed);
    (next_free != nullptr ? next_free
                          : std::free)(static_cast<char*>(block) - found.distance_from_start);
  }

 private:
  struct alignas(default_alignment) header {
    std::size_t bytes;
    std::uint32_t distance_from_start;
    std::uint32_t checksum;
  };

  static std::uint32_t checksum_of(const void* block) noexcept {
    return static_cast<std::uint32_t>(address_of(block)) ^ 0x5EA1ED01U;
  }

  static header header_of(const void* block) noexcept {
    header found{};
    tool_poisoning::read(&found, static_cast<const char*>(block) - sizeof found, sizeof found);
    return found;
  }
};

#if HARDCAP_DETAIL_FINDS_ASAN
// The sanitizer knows each block's size, so it gets the request as it is.
struct sanitized_blocks {
  static void* allocate(std::size_t bytes, std::size_t alignment) noexcept {
    // allocates_nothing() hears of each malloc from the sanitizer, and has counted this call.
    const innermost_rule::scope counted_already{nullptr};
    void* block = nullptr;
    return posix_memalign(&block, alignment, bytes) == 0 ? block : nullptr;
  }

  static std::size_t size_of(const void* block) noexcept {
    return __sanitizer_get_ownership(block) != 0 ? __sanitizer_get_allocated_size(block)
                                                 : unknown_size;
  }

  static void free(void* block) noexcept { std::free(block); }
};
#endif

template <class Action>
auto with_blocks(Action action) noexcept {
#if HARDCAP_DETAIL_FINDS_ASAN
  if (has_address_sanitizer()) return action(sanitized_blocks{});
#endif
  return action(blocks_with_headers{});
}

}  // namespace

void* system_heap::allocate(request& wanted) noexcept {
  if (wanted.alignment > largest_alignment) {
    return wanted.refuse(failure_reason::over_aligned,
                         wording("E39 %", "the largest alignment is %. Ask for less."),
                         largest_alignment);
  }
  const std::size_t alignment = std::max(wanted.alignment, default_alignment);
  if (saturating_add(wanted.bytes, 2 * alignment) > size_max / 2) {
    return wanted.refuse(failure_reason::too_large, no_such_object_wording());
  }
  void* block = with_blocks([&](auto blocks) { return blocks.allocate(wanted.bytes, alignment); });
  if (block == nullptr) {
    return wanted.refuse(failure_reason::exhausted,
                         wording("E9", "malloc has no more memory. Free some."));
  }
  count_allocation(usable_size(block, wanted.caller));
  return block;
}

void system_heap::deallocate(void* pointer, std::size_t /*bytes*/, std::size_t /*alignment*/,
                             const void* caller) noexcept {
  count_deallocation(usable_size(pointer, caller));
  with_blocks([pointer](auto blocks) { blocks.free(pointer); });
}

std::size_t system_heap::usable_size(const void* pointer, const void* caller) const noexcept {
  const std::size_t size = with_blocks([pointer](auto blocks) { return blocks.size_of(pointer); });
  if (size == unknown_size) abort_on(misuse::not_live, pointer, name(), caller);
  return size;
}

bool system_heap::resize(resize_request& wanted) const noexcept {
  const std::size_t size = usable_size(wanted.block, wanted.caller);
  if (wanted.bytes > size || (wanted.wants_best_fit && wanted.bytes < size / 2)) return false;
  tool_poisoning::resize(wanted.block, wanted.bytes, size);
  return true;
}

// Lowers the old size for the copy, which must not read bytes that an earlier shrink has poisoned.
void* system_heap::reallocate(resize_request& wanted) noexcept {
  const std::size_t stated = wanted.old_bytes;
  wanted.old_bytes = tool_poisoning::usable(
      wanted.block, std::min(stated, usable_size(wanted.block, wanted.caller)));
  void* result = resize_or_move(*this, wanted);
  // A wrapper's counts go by the stated size.
  wanted.old_bytes = stated;
  return result;
}

}  // namespace hardcap::detail
