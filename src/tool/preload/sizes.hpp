// Records for `hardcap size`. All of it is thread-safe and keeps errno.
#pragma once

#include <cstddef>

namespace hardcap::tool {

void start_recording_sizes() noexcept;
// Does nothing for null.
void note_allocation(void* block, std::size_t bytes, std::size_t alignment,
                     const void* caller) noexcept;
// Call this before the block is freed, while its address cannot be handed out again.
void note_free(void* block) noexcept;
// Calls realloc in a way that lets no other thread record the old address first.
void* note_reallocation(void* block, std::size_t bytes, const void* caller) noexcept;

}  // namespace hardcap::tool
