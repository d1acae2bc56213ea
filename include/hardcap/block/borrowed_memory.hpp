// A heap of pools in its caller's memory. The sizes here hold at any address.
#pragma once

#include <hardcap/block/pool/policy.hpp>
#include <hardcap/core/pages.hpp>

namespace hardcap::detail {

// What is wrong with the list, or null.
constexpr const char* fault_of(size_class_list listed) noexcept {
  if (listed.size() == 0 || listed.size() > most_classes) return "list 1 to 255 size classes.";
  for (const size_class& each : listed) {
    if (each.size == 0) return "a block needs at least one byte.";
    if (each.count == 0) return "a pool needs at least one block.";
  }
  if (!is_ascending(listed)) return "list the size classes by strictly increasing block size.";
  return arena_bytes(listed) == size_max ? "that many blocks do not fit the address space."
                                         : nullptr;
}

// A wrong list takes no bytes, so that its user gets as far as the constructor's message.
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

// The most blocks, but at least one, for which `bytes_for(count)` is within `bytes`.
template <class BytesFor>
std::size_t count_within(std::size_t bytes, BytesFor bytes_for) noexcept {
  std::size_t count = 0;
  for (std::size_t step = size_max / 2 + 1; step != 0; step /= 2) {
    const std::size_t needed = bytes_for(count + step);
    if (needed != 0 && needed <= bytes) count += step;
  }
  return std::max<std::size_t>(count, 1);
}

// These throw std::invalid_argument, or abort where exceptions are off.
void require_classes(size_class_list listed);
void require_room(const char* what, memory_range given, std::size_t needed);
void require_apart(memory_range blocks, memory_range bookkeeping);

inline unsigned char* aligned_start(memory_range range, std::size_t alignment) noexcept {
  return static_cast<unsigned char*>(range.start) + padding_for(address_of(range.start), alignment);
}

template <class Heap>
class heap_in_borrowed_memory : public Heap {
 public:
  heap_in_borrowed_memory(size_class_list listed, memory_range buffer)
      : heap_in_borrowed_memory{listed, split(listed, buffer)} {}
  heap_in_borrowed_memory(size_class_list listed, memory_range blocks, memory_range bookkeeping)
      : heap_in_borrowed_memory{listed, checked(listed, blocks, bookkeeping)} {}

  std::array<memory_range, 2> memory() const noexcept { return memory_; }

 private:
  heap_in_borrowed_memory(size_class_list listed, pool_memory where) noexcept
      : Heap{listed, where},
        memory_{{{where.blocks, arena_bytes(listed)},
                 {where.bookkeeping, Heap::bookkeeping_bytes(listed)}}} {}

  // The blocks come last, so that an overrun finds nothing of ours.
  static pool_memory split(size_class_list listed, memory_range buffer) {
    require_classes(listed);
    require_room("the buffer", buffer, buffer_size<Heap>(listed));
    const std::size_t kept = bookkeeping_size<Heap>(listed);
    return checked(listed, {static_cast<unsigned char*>(buffer.start) + kept, buffer.bytes - kept},
                   {buffer.start, kept});
  }

  static pool_memory checked(size_class_list listed, memory_range blocks,
                             memory_range bookkeeping) {
    require_classes(listed);
    require_room(
        "the memory for the blocks", blocks,
        padding_for(address_of(blocks.start), arena_alignment(listed)) + arena_bytes(listed));
    require_room("the memory for the bookkeeping", bookkeeping, bookkeeping_size<Heap>(listed));
    require_apart(blocks, bookkeeping);
    return {aligned_start(blocks, arena_alignment(listed)),
            aligned_start(bookkeeping, Heap::bookkeeping_alignment)};
  }

  std::array<memory_range, 2> memory_;
};

}  // namespace hardcap::detail
