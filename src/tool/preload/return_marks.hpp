// A function that ends in a tail call leaves the stack, though all that the callee does is still
// beneath it. So just before the jump, its return address is replaced with a *mark*: the address of
// a few instructions that go on to the real one.
//
// A mark lies on the stack for exactly as long as the call lasts, so exceptions, longjmp and fibers
// need no care. It takes no room there, and stands for the first few exits of a chain of tail
// calls. The marks have an unwind table, by which exceptions pass through them.
#pragma once

#include <array>
#include <atomic>
#include <cstdint>

// For the assembler too.
#define HARDCAP_DETAIL_MARK_COUNT 16384
#define HARDCAP_DETAIL_QUOTED(text) #text
#define HARDCAP_DETAIL_TEXT_OF(macro) HARDCAP_DETAIL_QUOTED(macro)

namespace hardcap::tool {

// An exit of a function, by its addresses in this process.
struct function_exit {
  // Just after the jump, like a return address.
  std::uintptr_t end;
  // As in a watch_point: two beginnings, each with its end.
  std::array<std::uintptr_t, 4> own_code;
};

// Written once, `exit_end` last. Release and acquire on that publish the rest.
struct alignas(32) return_mark {
  // First, where the mark's code reads it.
  std::atomic<std::uintptr_t> real_address;
  // The same, or else the mark of an earlier tail call in the chain.
  std::atomic<std::uintptr_t> replaced;
  std::atomic<std::uintptr_t> exit_end;
  // What its unwind rule claims as the size of its frame, which is really zero.
  std::atomic<std::uintptr_t> frame_bytes;
};

// Before any stub runs. `has_lost` is set if the table is ever full.
//
// libgcc tells frames apart by their address, and aborts an exception if two have the same.
// libunwind.so.8 takes a frame's address for the stack pointer. So what a mark claims depends on
// which of them throws.
void prepare_marks(std::atomic<bool>& has_lost, bool is_for_libunwind) noexcept;

extern "C" {
[[gnu::visibility(
    "hidden")]] extern std::array<return_mark, HARDCAP_DETAIL_MARK_COUNT> hardcap_marks;

// Stubs call this with a tail call's arguments in their registers, so it uses none but the general
// ones. `target` is that of an indirect jump. Lock-free.
void hardcap_mark_return(const function_exit* exit, std::uintptr_t* return_address,
                         std::uintptr_t target) noexcept;

// In stubs_*.cpp: the code of the marks, all of one size, and what saves the registers for the
// above.
[[gnu::visibility("hidden")]] extern const char hardcap_marks_begin[];  // NOLINT(*-c-arrays)
[[gnu::visibility("hidden")]] void hardcap_save_and_mark();
}

#if defined(__x86_64__)
inline constexpr std::uintptr_t bytes_per_mark = 8;
#else
inline constexpr std::uintptr_t bytes_per_mark = 16;
#endif

inline std::uintptr_t address_of_mark(std::size_t position) noexcept {
  return reinterpret_cast<std::uintptr_t>(hardcap_marks_begin) + position * bytes_per_mark;
}

// Null unless the address is that of a mark.
inline const return_mark* mark_at([[maybe_unused]] std::uintptr_t return_address) noexcept {
#if defined(__x86_64__) || defined(__aarch64__)
  const std::uintptr_t position = (return_address - address_of_mark(0)) / bytes_per_mark;
  if (position < hardcap_marks.size()) return &hardcap_marks[position];
#endif
  return nullptr;
}

}  // namespace hardcap::tool
