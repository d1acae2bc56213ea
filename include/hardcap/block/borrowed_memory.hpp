// Gives a heap of pools its memory from a caller's buffer, and checks the size classes at run time.
//
// The buffer may lie at any address. So each size that this file computes includes the most padding
// that alignment can need.
#pragma once

#include <hardcap/block/pool/policy.hpp>

namespace hardcap::detail {

// The message that says what is wrong with the list, or null if the list is valid.
constexpr const char* fault_of(size_class_list listed) noexcept {
  if (listed.size() == 0 || listed.size() > most_classes)
    return wording("E61", "list 1 to 255 size classes.");
  for (const size_class& each : listed) {
    if (each.size == 0) return wording("E62", "a block needs at least one byte.");
    if (each.count == 0) return wording("E63", "a pool needs at least one block.");
  }
  if (!is_ascending(listed))
    return wording("E64", "list the size classes by strictly increasing block size.");
  return arena_bytes(listed) == size_max
             ? wording("E65", "that many blocks do not fit the address space.")
             : nullptr;
}

// The three sizes below are zero for a wrong list. A user who allocates a buffer of that size then
// reaches the constructor, whose message names the fault.
constexpr std::size_t arena_size(size_class_list listed) noexcept {
  return fault_of(listed) != nullptr ? 0 : arena_bytes(listed) + arena_alignment(listed) - 1;
}

template <class Heap>
constexpr std::size_t bookkeeping_size(size_class_list listed) noexcept {
  if (fault_of(listed) != nullptr) return 0;
  return Heap::bookkeeping_bytes(listed) + Heap::bookkeeping_alignment - 1;
}

template <class Heap>
constexpr std::size_t buffer_size(size_class_list listed) noexcept {
  return bookkeeping_size<Heap>(listed) + arena_size(listed);
}

// Finds by binary search the largest count for which `bytes_for(count)` is at most `bytes`.
// `bytes_for` returns zero for an impossible count. The result is at least 1, so that the caller's
// next check can report how much memory one block needs.
template <class BytesFor>
std::size_t count_within(std::size_t bytes, BytesFor bytes_for) noexcept {
  std::size_t count = 0;
  for (std::size_t step = size_max / 2 + 1; step != 0; step /= 2) {
    const std::size_t needed = bytes_for(count + step);
    if (needed != 0 && needed <= bytes) count += step;
  }
  return std::max<std::size_t>(count, 1);
}

// Throws std::invalid_argument if the list is wrong, or aborts where exceptions are off.
void require_classes(size_class_list listed, const void* caller);

struct bookkeeping_needs {
  std::size_t size;
  std::size_t alignment;
};

// Checks the list and the memory, and returns the aligned addresses of the blocks and the
// bookkeeping. A failed check throws or aborts as in require_classes(). Both overloads stay out of
// line while their callers are inlined, so that the return address in a report is the user's code.
[[gnu::noinline]] pool_memory place_pools(size_class_list listed, bookkeeping_needs needs,
                                          memory_range buffer);
[[gnu::noinline]] pool_memory place_pools(size_class_list listed, bookkeeping_needs needs,
                                          memory_range blocks, memory_range bookkeeping);

// `Heap` in one range of the caller's memory, or in one for the blocks and one for the bookkeeping.
template <class Heap>
class heap_in_borrowed_memory : public Heap {
 public:
  template <class... Ranges>
  [[gnu::always_inline]] explicit heap_in_borrowed_memory(size_class_list listed, Ranges... given)
      : heap_in_borrowed_memory{
            place_pools(listed, {bookkeeping_size<Heap>(listed), Heap::bookkeeping_alignment},
                        given...),
            listed} {}

  // The memory outside this object that prefault() and mlock() must include.
  std::array<memory_range, 2> memory() const noexcept { return memory_; }

 private:
  heap_in_borrowed_memory(pool_memory where, size_class_list listed) noexcept
      : Heap{listed, where},
        memory_{{{where.blocks, arena_bytes(listed)},
                 {where.bookkeeping, Heap::bookkeeping_bytes(listed)}}} {}

  std::array<memory_range, 2> memory_;
};

}  // namespace hardcap::detail
