// A stack as places in files, which hold even when a module has been unloaded.
#pragma once

#include <array>
#include <atomic>

#include <hardcap/report/stack_table.hpp>

#include "../../platform/linux/modules.hpp"

namespace hardcap::detail {

inline constexpr std::size_t most_frames = 48;

struct module_origin {
  std::uintptr_t bias;
  // Where the file has its build id, and how that begins. Zero if it has none.
  std::uintptr_t build_id_offset;
  std::uint64_t build_id;
  std::array<char, 1000> path;
  module_origin* next;
};

struct located_frame {
  // Null for generated code.
  const module_origin* module;
  // An address inside the call.
  std::uintptr_t offset;
};

struct known_stack {
  // Innermost first.
  const located_frame* begin() const noexcept { return frames.data(); }
  const located_frame* end() const noexcept { return frames.data() + depth; }

  // For the table's user. Relaxed: counts publish nothing.
  void count(std::size_t more_bytes) const noexcept {
    calls.fetch_add(1, std::memory_order_relaxed);
    bytes.fetch_add(more_bytes, std::memory_order_relaxed);
  }

  mutable std::atomic<std::uint64_t> calls;
  mutable std::atomic<std::size_t> bytes;
  const void* caller;
  // The table is a trie, in which each level goes by two more bits of the hash.
  std::uint64_t hash;
  std::array<std::atomic<known_stack*>, 4> children;
  std::size_t depth;
  std::array<located_frame, most_frames> frames;
};

// One step of a stack's hash, which begins as zero. The recorder uses it too.
constexpr std::uint64_t hash_with_frame(std::uint64_t hash, std::uintptr_t address) noexcept {
  return (hash ^ hash >> 29U ^ address) * 0x9E3779B97F4A7C15U;
}

// libgcc allocates, under its mutex, when it first searches frames that were registered with it:
// all those of a static program, and those of generated code. This says whether a call to malloc is
// such a one, made for a report on this thread.
bool is_unwinders_call(const void* caller) noexcept;

// Searches a static program's own frames at start-up. A report that unwound from one of that
// search's calls to malloc would wait for ever.
void prepare_static_unwinder() noexcept;

}  // namespace hardcap::detail
