#include "scratch_stack.hpp"

#include <hardcap/platform/system.hpp>

#include "request_client.hpp"

// Calls work(argument) with the stack pointer set to `top`.
extern "C" [[gnu::visibility("hidden")]] void hardcap_switch_stack(const void* argument,
                                                                   void (*work)(const void*),
                                                                   void* top);

// The frame pointer keeps the old stack pointer. The CFA is defined by it, which leads an unwinder
// back to the original stack.
#if defined(__x86_64__)
__asm__(R"(
  .pushsection .text
  .balign 16
  .globl hardcap_switch_stack
  .hidden hardcap_switch_stack
hardcap_switch_stack:
  .cfi_startproc
  push %rbp
  .cfi_def_cfa_offset 16
  .cfi_offset %rbp, -16
  mov %rsp, %rbp
  .cfi_def_cfa_register %rbp
  mov %rdx, %rsp
  call *%rsi
  leave
  .cfi_def_cfa %rsp, 8
  ret
  .cfi_endproc
  .popsection
)");
#elif defined(__aarch64__)
__asm__(R"(
  .pushsection .text
  .balign 16
  .globl hardcap_switch_stack
  .hidden hardcap_switch_stack
hardcap_switch_stack:
  .cfi_startproc
  stp x29, x30, [sp, -16]!
  .cfi_def_cfa_offset 16
  .cfi_offset x29, -16
  .cfi_offset x30, -8
  mov x29, sp
  .cfi_def_cfa_register x29
  mov sp, x2
  blr x1
  mov sp, x29
  ldp x29, x30, [sp], 16
  .cfi_def_cfa sp, 0
  .cfi_restore x29
  .cfi_restore x30
  ret
  .cfi_endproc
  .popsection
)");
#else
extern "C" void hardcap_switch_stack(const void* argument, void (*work)(const void*),
                                     void* /*top*/) {
  work(argument);
}
#endif

namespace hardcap::tool {
namespace {

constexpr std::size_t scratch_stack_bytes = 1 << 16;

// Stacks that are kept for reuse, indexed by the hash of a thread's identity. Acquire and release
// order each use of a stack after the previous one.
std::array<std::atomic<void*>, detail::identity_hashes> spare_stacks{};

}  // namespace

// Signals are blocked because a garbage collector that stops threads with a signal expects to find
// each of them on its own stack.
void call_on_scratch_stack(void (*work)(const void*), const void* argument) noexcept {
  const errno_keeper kept;
  const asynchronous_cancellation_deferred not_at_once;
  const detail::signals_deferred not_signalled;
  const detail::cancellation_deferred not_cancelled;
  std::atomic<void*>& spare = spare_stacks[detail::hash_of_identity(detail::thread_identity())];
  void* stack = spare.exchange(nullptr, std::memory_order_acquire);
  if (stack == nullptr) stack = detail::map_zeroed(scratch_stack_bytes);
  if (stack == nullptr) return work(argument);
  hardcap_switch_stack(argument, work, static_cast<char*>(stack) + scratch_stack_bytes);
  if (void* other = spare.exchange(stack, std::memory_order_acq_rel))
    detail::unmap(other, scratch_stack_bytes);
}

}  // namespace hardcap::tool
