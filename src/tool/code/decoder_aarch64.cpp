// The instruction decoder for AArch64, and the fallback that decodes nothing on other processors.
//
// Every instruction is one 32-bit word, so each class of instruction that matters here is
// recognised by a mask and a value. The mnemonics are those of the Arm Architecture Reference
// Manual.
#if !defined(__x86_64__)

#include "decoder.hpp"

namespace hardcap::tool {

std::optional<decoded> decode([[maybe_unused]] std::string_view bytes,
                              [[maybe_unused]] std::uint64_t address) {
#if defined(__aarch64__)
  using flow = instruction::flow;
  std::uint32_t word = 0;
  if (bytes.copy(reinterpret_cast<char*>(&word), sizeof word) != sizeof word) return std::nullopt;
  const auto is = [word](std::uint32_t mask, std::uint32_t value) {
    return (word & mask) == value;
  };
  const auto field = [word](unsigned lowest, unsigned width) {
    return word >> lowest & ((1U << width) - 1);
  };
  decoded result{};
  result.address = address;
  result.length = sizeof word;
  std::memcpy(result.bytes.data(), &word, sizeof word);
  // The field is a signed distance from this instruction, in words.
  const auto set_relative_target = [&](flow how, unsigned lowest, unsigned width) {
    const std::uint64_t sign = std::uint64_t{1} << (width - 1);
    result.control_flow = how;
    result.target = address + 4 * ((field(lowest, width) ^ sign) - sign);
  };
  const bool is_to_register = is(0xFE00'0000, 0xD600'0000);
  if (is(0x7C00'0000, 0x1400'0000)) {  // B, BL
    set_relative_target(field(31, 1) != 0 ? flow::call : flow::jump, 0, 26);
  } else if (is(0xFF00'0000, 0x5400'0000) || is(0x7E00'0000, 0x3400'0000)) {  // B.cond, CBZ, CBNZ
    set_relative_target(flow::branch, 5, 19);
  } else if (is(0x7E00'0000, 0x3600'0000)) {  // TBZ, TBNZ
    set_relative_target(flow::branch, 5, 14);
  } else if (is_to_register) {  // BR, BLR, RET, with or without pointer authentication
    result.control_flow = field(21, 2) == 0   ? flow::indirect_jump
                          : field(21, 2) == 1 ? flow::indirect_call
                                              : flow::returns;
  }
  const bool is_memory = is(0x0A00'0000, 0x0800'0000);
  const bool is_literal = is(0x3B00'0000, 0x1800'0000);
  // The exclusive loads and stores, without CASP, which lies in the same group of encodings.
  const bool is_exclusive = is(0x3F80'0000, 0x0800'0000) && !is(0x8020'0000, 0x0020'0000);
  result.opens_exclusive = is_exclusive && field(22, 1) != 0;
  result.closes_exclusive = is_exclusive && field(22, 1) == 0;
  const bool is_signed_load = is(0x3C80'0000, 0x3880'0000);
  const bool writes_memory = is_memory && !is_literal && !is_signed_load && field(22, 1) == 0;
  // A store through x29, the frame pointer, or through sp, register 31, goes to the stack.
  result.stores = writes_memory && field(5, 5) != 29 && field(5, 5) != 31;
  // ADD or SUB into sp, or LDP or STP with write-back to sp.
  result.moves_stack = is(0x3F80'001F, 0x1100'001F) || is(0x3A80'03E0, 0x2880'03E0);
  // BR or BLR without pointer authentication, through any register but the link register.
  const bool is_plain_register_branch = is(0xFFDF'FC1F, 0xD61F'0000) && field(5, 5) != 30;
  // A stub cannot execute ADR, ADRP or a literal load, which are relative to their own address. Nor
  // can it execute a system instruction, such as SVC or the landing pad BTI, or a branch to a
  // register other than a plain one or a return.
  result.is_relocatable =
      !is(0x1F00'0000, 0x1000'0000) && !is_literal && !is(0xFE00'0000, 0xD400'0000) &&
      (!is_to_register || is_plain_register_branch || result.control_flow == flow::returns);
  return result;
#else
  return std::nullopt;
#endif
}

}  // namespace hardcap::tool

#endif
