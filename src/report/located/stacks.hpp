// How a call stack is stored. Each frame is a module and an offset in it, which stays meaningful
// even after the module has been unloaded.
#pragma once

#include <array>
#include <atomic>

#include <hardcap/report/stack_table.hpp>

#include "../../platform/linux/modules.hpp"

namespace hardcap::detail {

inline constexpr std::size_t most_frames = 48;

// What is needed to symbolize a module's addresses later, from its file.
struct module_origin {
  // An address in memory minus the same address in the file.
  std::uintptr_t bias;
  // The build id's offset in the file, and its first eight bytes; zero if the module has none. They
  // show whether the file has been rebuilt since it was loaded.
  std::uintptr_t build_id_offset;
  std::uint64_t build_id;
  std::array<char, 1000> path;
  module_origin* next;
};

struct located_frame {
  // Null for code that is in no module, such as generated code.
  const module_origin* module;
  // An address inside the call instruction, as the module's file gives it. Without a module, it is
  // the address in memory.
  std::uintptr_t offset;
};

// One entry of a stack_table.
struct known_stack {
  // The frames, innermost first.
  const located_frame* begin() const noexcept { return frames.data(); }
  const located_frame* end() const noexcept { return frames.data() + depth; }

  // Counts one more call from this stack. The table itself does not use the counts. Relaxed: they
  // publish nothing.
  void count(std::size_t more_bytes) const noexcept {
    calls.fetch_add(1, std::memory_order_relaxed);
    bytes.fetch_add(more_bytes, std::memory_order_relaxed);
  }

  mutable std::atomic<std::uint64_t> calls;
  mutable std::atomic<std::size_t> bytes;
  const void* caller;
  // The table is a trie on this hash. Each level picks a child by the next two bits, from the top.
  std::uint64_t hash;
  std::array<std::atomic<known_stack*>, 4> children;
  std::size_t depth;
  std::array<located_frame, most_frames> frames;
};

// Mixes one frame into a stack's hash, which starts as zero. The recorder uses this too.
constexpr std::uint64_t hash_with_frame(std::uint64_t hash, std::uintptr_t address) noexcept {
  return (hash ^ hash >> 29U ^ address) * 0x9E3779B97F4A7C15U;
}

// Returns whether this call of malloc comes from the unwinder, while it takes a stack for a report
// on this thread. libgcc allocates, under its mutex, the first time that it searches unwind tables
// which were registered with it: all those of a static program, and those of generated code.
bool is_unwinders_call(const void* caller) noexcept;

// In a static program, makes the unwinder's first search at start-up. If it came later and a report
// tried to unwind from one of its calls of malloc, that report would deadlock.
void prepare_static_unwinder() noexcept;

}  // namespace hardcap::detail
