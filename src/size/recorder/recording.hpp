// The recorder's entry points. All are thread-safe, keep errno, and never call malloc.
#pragma once

#include <cstddef>
#include <cstdint>

namespace hardcap::size {

// Starts this process's record if it has not begun, and adds record::flag values.
void note_flags(std::uint32_t flags) noexcept;
// Does nothing for null.
void note_allocation(void* block, std::size_t bytes, std::size_t alignment) noexcept;
// Call this before the block is freed, while its address cannot be handed out again.
void note_free(void* block) noexcept;
// Calls `reallocate` in a way that lets no other thread record the old address first.
void* note_reallocation(void* block, std::size_t bytes,
                        void* (*reallocate)(void*, std::size_t)) noexcept;

void watch_for_forks() noexcept;

}  // namespace hardcap::size
