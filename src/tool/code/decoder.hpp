// Decodes machine instructions, just far enough to follow the control flow and to choose where
// probes go. watch_plan.hpp explains probes and stubs.
#pragma once

#include <optional>
#include <string_view>

#include "tool/common/protocol.hpp"

namespace hardcap::tool {

// An instruction, with the further facts that the command needs and the recorder does not.
struct decoded : instruction {
  // Whether it is a call, direct or indirect.
  bool is_call() const noexcept {
    return control_flow == flow::call || control_flow == flow::indirect_call;
  }
  // Whether it is a jump or a conditional branch whose target is in the instruction.
  bool is_direct_jump() const noexcept {
    return control_flow == flow::jump || control_flow == flow::branch;
  }
  bool never_falls_through() const noexcept {
    return control_flow == flow::jump || control_flow == flow::indirect_jump ||
           control_flow == flow::returns;
  }
  // Whether running this instruction proves that the function which it came from is running. A
  // compiler may hoist an inlined function's arithmetic to where it runs even if the function does
  // not. It never does that with a store, a call or a conditional branch.
  bool proves_execution() const noexcept {
    return stores || is_call() || control_flow == flow::branch;
  }

  // Whether a stub can execute the instruction at another address.
  bool is_relocatable;
  // Whether it writes to memory other than the stack.
  bool stores;
  // Whether it changes the stack pointer, other than as a call or a return does.
  bool moves_stack;
  // On AArch64, whether it is a load-exclusive, such as LDXR.
  bool opens_exclusive;
  // On AArch64, whether it is a store-exclusive, such as STXR.
  bool closes_exclusive;
  // On x86-64, whether it has a memory operand that is relative to the stack pointer.
  bool has_stack_operand;
  // On x86-64, whether it is a `nop` or an `int3`, with which assemblers and linkers fill gaps.
  bool is_padding;
};

// Decodes the instruction at the start of `bytes`, which lie at `address`. Returns nothing if they
// are not a valid instruction, or if the processor is neither x86-64 nor AArch64.
std::optional<decoded> decode(std::string_view bytes, std::uint64_t address);

}  // namespace hardcap::tool
