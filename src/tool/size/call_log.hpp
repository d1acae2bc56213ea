// A process's calls to its heap, on their way to the tool, which replays them on real heaps.
//
// It is a ring with one writer and one reader, so its memory does not grow with the run. The heaps
// lie in the tool, where the program's mlockall() or `ulimit -v` cannot meet them.
#pragma once

#include <array>
#include <atomic>
#include <cstdint>

namespace hardcap::tool {

// An allocation has only `block`, a free only `old_block`, and a realloc both. A call with neither
// marks a fork, and has the fork's number in `bytes`.
struct heap_call {
  void* block;
  void* old_block;
  std::uint64_t bytes : 56;
  std::uint64_t alignment_shift : 8;
  std::uintptr_t thread;
};

struct call_log {
  // Each side releases its count and acquires the other's, which hands the entries over.
  alignas(64) std::atomic<std::uint64_t> written;
  alignas(64) std::atomic<std::uint64_t> read;
  // Set by either side, when it stops. Relaxed: it publishes nothing.
  std::atomic<bool> is_closed;
  // Processes and forks are numbered from 1. `origin` is the fork that made this process, or its
  // parent if no fork handler ran, or zero. Both are set before the first call is written.
  std::uint64_t number;
  std::uint64_t origin;
  std::array<heap_call, 1U << 16U> calls;
};

}  // namespace hardcap::tool
