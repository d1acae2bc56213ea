// Captures call stacks, fast enough to do so for every allocation.
//
// libgcc's unwinder decodes a function's unwind table for every frame, which takes far longer than
// an allocation. So the recorder decodes it once for each return address, and caches the result as
// an unwind_rule. If any frame of a stack needs more than such a rule can say, libgcc unwinds that
// whole stack.
#pragma once

#include <cstddef>
#include <cstdint>

namespace hardcap::tool {

struct call_stack {
  // The caller's buffer, which gets `depth` return addresses, innermost first. Its capacity may be
  // zero. A function that has left by a hooked tail call appears as the address after its jump.
  std::uintptr_t* addresses = nullptr;
  std::size_t capacity = 0;
  std::size_t depth = 0;

  // The remaining fields cover all frames, including those that did not fit into the buffer.
  std::uint64_t hash = 0;
  bool is_in_matching_function = false;
  bool has_doubtful_frame = false;
  // The return address at which unwinding failed for lack of an unwind table, or zero.
  std::uintptr_t broken_at = 0;
};

// Captures the current stack from cached rules alone, with little stack space and no mutex. Returns
// false if some frame has no usable rule in the cache. If the return address `caller` is on the
// stack, the result starts there.
bool capture_stack_from_cache(call_stack& stack, const void* caller) noexcept;
// The slow path: captures the current stack whatever the cache holds, and caches the rules of new
// frames. It treats `caller` in the same way. Needs a scratch stack. Call it without the recorder
// mutex.
void capture_stack(call_stack& stack, const void* caller) noexcept;

// Returns whether a return address lies in doubtful code, and clears that flag in its cached rule.
// The command needs to hear of each such address only once, and later calls beneath it can then
// take the fast path. Needs a scratch stack.
bool test_and_clear_doubtful(std::uintptr_t address) noexcept;

// Empties the cache, after a module has been unloaded. The caller holds the recorder mutex.
void forget_unwind_rules() noexcept;

}  // namespace hardcap::tool
