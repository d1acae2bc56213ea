// Keeps a function visible on the call stack after it has made a tail call.
//
// A function that ends in a tail call has left the stack by the time its callee runs. Yet for
// `hardcap check --in`, what the callee allocates is still beneath that function. So just before
// the jump, a stub *hooks* the return address: it replaces it with the address of a *return
// trampoline*, a few instructions that jump to the real one. An unwinder that meets the trampoline
// can then tell which *exit*, or tail-call jump, was taken.
//
// There is a fixed number of trampolines, each with an entry in a table. An entry stands for one
// pair of a return address and an exit, is shared by all threads, and is never freed. The only
// state of a call in progress is thus the return address itself, so exceptions, longjmp and fibers
// need no clean-up, and no stack is used. In a chain of tail calls, each entry links to the one
// before, for the first few exits. The trampolines have an unwind table, so exceptions pass through
// them.
#pragma once

#include <array>
#include <atomic>
#include <cstdint>

// The number of trampolines. It is a macro so that the assembly code can use it too.
#define HARDCAP_DETAIL_TRAMPOLINE_COUNT 16384
#define HARDCAP_DETAIL_QUOTED(text) #text
#define HARDCAP_DETAIL_TEXT_OF(macro) HARDCAP_DETAIL_QUOTED(macro)

namespace hardcap::tool {

// A jump that may be a tail call. Its addresses are those in this process.
struct function_exit {
  // The address just after the jump. It stands in for a return address in the function's frame.
  std::uintptr_t end;
  // The two ranges of watch_point::own_code, each as its begin and its end. A jump into them is a
  // `switch`, and is not hooked.
  std::array<std::uintptr_t, 4> own_code;
};

// The table entry of one trampoline. The assembly code relies on its size and on the offsets of
// `real_address` and `frame_bytes`. It is written once, with `exit_end` last, whose release and
// acquire publish the other fields.
struct alignas(32) trampoline_entry {
  // The real return address, to which the trampoline jumps.
  std::atomic<std::uintptr_t> real_address;
  // What the hook overwrote: the real return address, or the trampoline of an earlier tail call in
  // the chain. Zero means that the entry is free.
  std::atomic<std::uintptr_t> replaced;
  // The function_exit::end of the tail call.
  std::atomic<std::uintptr_t> exit_end;
  // How far above the stack pointer the trampoline's unwind table puts the CFA (canonical frame
  // address). The trampoline has no real frame; see prepare_trampolines().
  std::atomic<std::uintptr_t> frame_bytes;
};

// Call this before any stub runs. `table_full` is set if a tail call finds no free entry.
//
// The CFA that a trampoline must report depends on which unwinder throws the program's exceptions.
// libgcc identifies a frame by its CFA, and aborts if two frames share one, so for libgcc the
// trampoline claims a frame of 8 bytes. libunwind.so.8 takes the CFA as the caller's stack pointer,
// so for libunwind the trampoline must claim none.
void prepare_trampolines(std::atomic<bool>& table_full, bool is_for_libunwind) noexcept;

extern "C" {
[[gnu::visibility("hidden")]] extern std::array<trampoline_entry, HARDCAP_DETAIL_TRAMPOLINE_COUNT>
    hardcap_trampoline_table;

// Replaces `*return_address` with a trampoline for `exit`, unless `target` shows that the jump
// stays in the function. `target` is the destination of a jump that may be a `switch`, and
// otherwise zero. It is lock-free. Stubs call it while the tail call's arguments are in their
// registers, and save only the general registers, so it must use no others.
void hardcap_hook_return(const function_exit* exit, std::uintptr_t* return_address,
                         std::uintptr_t target) noexcept;

// The code of the trampolines, each of `bytes_per_trampoline`. It is in stubs_*.cpp.
[[gnu::visibility("hidden")]] extern const char hardcap_trampoline_code[];  // NOLINT(*-c-arrays)
// Calls hardcap_hook_return() for a stub, and preserves the registers. It is in stubs_*.cpp.
[[gnu::visibility("hidden")]] void hardcap_save_and_hook();
}

#if defined(__x86_64__)
inline constexpr std::uintptr_t bytes_per_trampoline = 8;
#else
inline constexpr std::uintptr_t bytes_per_trampoline = 16;
#endif

inline std::uintptr_t address_of_trampoline(std::size_t position) noexcept {
  return reinterpret_cast<std::uintptr_t>(hardcap_trampoline_code) +
         position * bytes_per_trampoline;
}

// Returns the entry of the trampoline at this address, or null if it is an ordinary return address.
inline const trampoline_entry* trampoline_at(
    [[maybe_unused]] std::uintptr_t return_address) noexcept {
#if defined(__x86_64__) || defined(__aarch64__)
  const std::uintptr_t position =
      (return_address - address_of_trampoline(0)) / bytes_per_trampoline;
  if (position < hardcap_trampoline_table.size()) return &hardcap_trampoline_table[position];
#endif
  return nullptr;
}

}  // namespace hardcap::tool
