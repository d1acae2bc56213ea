// How a heap with thread caches notices a double free.
#pragma once

#include <hardcap/heap/poison.hpp>

namespace hardcap::detail {

// A free block bears a mark in the 4 bytes before offset `end`, which allocation wipes. Finding it
// proves nothing, as user data may look the same: it only says when the caches are worth searching.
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
