// The queue that carries a process's heap calls from the recorder to the command, which replays
// them on general heaps (see replay.hpp).
//
// It is a ring buffer in shared memory, with one writer and one reader, so it does not grow with
// the run. The replay happens in the command so that the program's mlockall() or its limit on
// address space does not apply to those heaps.
#pragma once

#include <array>
#include <atomic>
#include <cstdint>

namespace hardcap::tool {

// One call. An allocation has only `block`, a free has only `old_block`, and a realloc has both. An
// entry with neither marks a fork, and has the fork's number in `bytes`.
struct heap_call {
  void* block;
  void* old_block;
  std::uint64_t bytes : 56;
  std::uint64_t alignment_shift : 8;
  std::uintptr_t thread;
};

struct call_log {
  // How many calls have ever been written and read. Each side stores its own count with release and
  // loads the other's with acquire, which hands the entries over in both directions.
  alignas(64) std::atomic<std::uint64_t> written;
  alignas(64) std::atomic<std::uint64_t> read;
  // Set by either side when it gives up or is done. Relaxed, since it publishes no other data.
  std::atomic<bool> is_closed;
  // Processes and forks are numbered from 1, in one sequence. `number` is this process's. `origin`
  // is the number of the fork that made it, or of its parent if no fork handler ran, or zero if it
  // was not forked. Both are set before the first call is written.
  std::uint64_t number;
  std::uint64_t origin;
  std::array<heap_call, 1U << 16U> calls;
};

}  // namespace hardcap::tool
