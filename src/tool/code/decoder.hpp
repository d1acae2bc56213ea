// Machine instructions, as far as following the flow of control needs them.
#pragma once

#include <optional>
#include <string_view>

#include "tool/common/protocol.hpp"

namespace hardcap::tool {

struct decoded : instruction {
  bool is_call() const noexcept { return then == flow::call || then == flow::indirect_call; }
  bool is_direct_jump() const noexcept { return then == flow::jump || then == flow::branch; }
  bool never_goes_on() const noexcept {
    return then == flow::jump || then == flow::indirect_jump || then == flow::returns;
  }
  // A compiler may move an inlined function's arithmetic to where it runs though the function does
  // not. It never does that with these.
  bool is_evidence() const noexcept { return stores || is_call() || then == flow::branch; }

  // A stub can do its work for it.
  bool is_movable;
  // It writes to memory other than the stack.
  bool stores;
  // It changes the stack pointer, and is no call or return.
  bool moves_stack;
  // On AArch64, it is the load or the store of an exclusive pair.
  bool opens_exclusive;
  bool closes_exclusive;
  // Its operand lies on the stack.
  bool reads_stack;
  // It is what assemblers fill gaps with.
  bool is_filler;
};

// The instruction at the start of `bytes`. Nothing if it is not valid, or on a processor other than
// x86-64 and AArch64.
std::optional<decoded> decode(std::string_view bytes, std::uint64_t address);

}  // namespace hardcap::tool
