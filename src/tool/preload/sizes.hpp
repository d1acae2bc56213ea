// Records allocations for `hardcap size`. All these functions are thread-safe and preserve errno.
//
// Each process writes three things into memory that it shares with the command (size/record.hpp):
// statistics of its live blocks by size, a ring buffer of all its calls for the command to replay,
// and the counts of sampled call stacks. A free does not say how large its block is, so the
// recorder also keeps a private hash table of the live blocks.
#pragma once

#include <cstddef>

namespace hardcap::tool {

// Installs the fork handlers.
void start_recording_sizes() noexcept;
// Records an allocation. Does nothing if `block` is null.
void note_allocation(void* block, std::size_t bytes, std::size_t alignment,
                     const void* caller) noexcept;
// Records a free. Call it before the block is freed, or another thread could be given the same
// address and record that first.
void note_free(void* block) noexcept;
// Calls the next realloc, records the change, and returns the new block. It holds the recorder
// mutex throughout, so that no other thread can record an allocation at the old address first.
void* note_reallocation(void* block, std::size_t bytes, const void* caller) noexcept;

}  // namespace hardcap::tool
