// Lets a heap with thread caches notice a double free.
//
// The heap's own records show a cached block as allocated, and searching every cache on every free
// would be too slow. So a free writes a 4-byte "free mark" into the block, and an allocation wipes
// it. A block that already has the mark when it is freed is only a suspect, since the user's data
// may look the same. The heap then searches the caches to be sure.
#pragma once

#include <hardcap/heap/poison.hpp>

namespace hardcap::detail {

// The mark lies in the 4 bytes before offset `end` of the block. The functions that write it return
// the block.
struct free_mark {
  static constexpr std::uint32_t value = 0xF4EEB10C;

  static bool is_on(const void* block, std::size_t end) noexcept {
    std::uint32_t found = 0;
    poisoning::read(&found, static_cast<const char*>(block) + end - sizeof found, sizeof found);
    return found == value;
  }
  static void* put_on(void* block, std::size_t end, std::uint32_t mark = value) noexcept {
    poisoning::write(static_cast<char*>(block) + end - sizeof mark, &mark, sizeof mark);
    return block;
  }
  static void* wiped(void* block, std::size_t end) noexcept { return put_on(block, end, 0); }
};

}  // namespace hardcap::detail
