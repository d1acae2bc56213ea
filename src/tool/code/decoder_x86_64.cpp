// The instruction decoder for x86-64. Instructions vary in length there, so Zydis does the
// decoding.
#if defined(__x86_64__)

#include <Zydis/Zydis.h>

#include "decoder.hpp"

namespace hardcap::tool {
namespace {

using flow = instruction::flow;

flow flow_of(const ZydisDecodedInstruction& found) {
  const bool is_direct = found.raw.imm[0].is_relative != 0;
  switch (found.meta.category) {
    case ZYDIS_CATEGORY_UNCOND_BR:
      return is_direct ? flow::jump : flow::indirect_jump;
    case ZYDIS_CATEGORY_CALL:
      return is_direct ? flow::call : flow::indirect_call;
    case ZYDIS_CATEGORY_COND_BR:
      return is_direct ? flow::branch : flow::falls_through;
    case ZYDIS_CATEGORY_RET:
      return flow::returns;
    default:
      return flow::falls_through;
  }
}

// Whether a stub cannot execute the instruction in the function's stead:
// - `endbr64` must stay where indirect branches land;
// - a system call or a trap must lie in a function with an unwind table, for the signal or the
//   cancellation that finds the thread there;
// - of the instructions with a relative target, a stub can re-encode only `jmp`, `call` and `jcc`,
//   and not `loop`, `jrcxz` or `xbegin`;
// - a stub pushes the return address of an indirect call itself, which would shift an operand on
//   the stack.
bool must_stay_in_place(const ZydisDecodedInstruction& found, const decoded& result) {
  const bool is_plain_branch = (found.opcode & 0xF0U) == 0x70 || (found.opcode & 0xF0U) == 0x80;
  return found.mnemonic == ZYDIS_MNEMONIC_ENDBR64 || found.mnemonic == ZYDIS_MNEMONIC_UD2 ||
         found.meta.category == ZYDIS_CATEGORY_SYSCALL ||
         found.meta.category == ZYDIS_CATEGORY_INTERRUPT ||
         (result.control_flow == flow::branch && !is_plain_branch) ||
         (result.control_flow == flow::falls_through && found.raw.imm[0].is_relative != 0) ||
         (result.control_flow == flow::indirect_call && result.has_stack_operand);
}

}  // namespace

std::optional<decoded> decode(std::string_view bytes, std::uint64_t address) {
  ZydisDecoder decoder;
  ZydisDecoderInit(&decoder, ZYDIS_MACHINE_MODE_LONG_64, ZYDIS_STACK_WIDTH_64);
  ZydisDecodedInstruction found;
  std::array<ZydisDecodedOperand, ZYDIS_MAX_OPERAND_COUNT> operands{};
  if (bytes.empty() || !ZYAN_SUCCESS(ZydisDecoderDecodeFull(&decoder, bytes.data(), bytes.size(),
                                                            &found, operands.data())))
    return std::nullopt;
  decoded result{};
  result.address = address;
  result.length = found.length;
  std::memcpy(result.bytes.data(), bytes.data(), found.length);
  result.control_flow = flow_of(found);
  result.target = result.end() + static_cast<std::uint64_t>(found.raw.imm[0].value.s);
  result.condition = found.opcode % 16;
  result.operand_at = found.raw.modrm.offset;
  for (std::size_t at = 0; at < found.operand_count_visible; ++at) {
    const ZydisDecodedOperand& operand = operands[at];
    const bool is_written = (operand.actions & ZYDIS_OPERAND_ACTION_MASK_WRITE) != 0;
    if (operand.type == ZYDIS_OPERAND_TYPE_MEMORY) {
      if (operand.mem.base == ZYDIS_REGISTER_RIP) result.displacement_at = found.raw.disp.offset;
      result.has_stack_operand = operand.mem.base == ZYDIS_REGISTER_RSP;
      // A negative offset from rbp is taken for a local variable. With any other offset, rbp may be
      // an ordinary pointer, in code that has no frame pointer.
      const bool is_local = result.has_stack_operand ||
                            (operand.mem.base == ZYDIS_REGISTER_RBP && operand.mem.disp.value < 0);
      result.stores = is_written && !is_local;
    }
  }
  for (std::size_t at = 0; at < found.operand_count && result.control_flow == flow::falls_through;
       ++at) {
    result.moves_stack =
        result.moves_stack || (operands[at].type == ZYDIS_OPERAND_TYPE_REGISTER &&
                               operands[at].reg.value == ZYDIS_REGISTER_RSP &&
                               (operands[at].actions & ZYDIS_OPERAND_ACTION_MASK_WRITE) != 0);
  }
  result.is_padding = found.mnemonic == ZYDIS_MNEMONIC_NOP || found.mnemonic == ZYDIS_MNEMONIC_INT3;
  result.is_relocatable = !must_stay_in_place(found, result);
  return result;
}

}  // namespace hardcap::tool

#endif
