// The machine code for AArch64: the stubs and patches of patches.hpp, and the trampolines of
// return_trampolines.hpp. On processors other than x86-64 and AArch64, this file only satisfies the
// linker.
#if !defined(__x86_64__)

#include "patches.hpp"

#if defined(__aarch64__)
// Trampoline i loads `real_address` from entry i and goes there with `ret`, which unlike `br` needs
// no BTI landing pad. Its fourth word is the distance to that entry. One unwind table serves all
// the trampolines, and finds the entry from that word. It must first strip any pointer
// authentication code from the top bits of x30, so its DWARF expression is
// E = `breg(x30) 12; lit 16; shl; lit 16; shr; dup; deref_size 4; plus`.
// The three .cfi_escape lines say that the CFA is sp plus the entry's `frame_bytes`, that sp is
// unchanged, and that the return address is the entry's `real_address`:
//   DW_CFA_def_cfa_expression:  E; plus_uconst 24; deref; breg(sp) 0; plus
//   DW_CFA_val_expression sp:   breg(sp) 0
//   DW_CFA_expression x30:      E
// An unwinder looks up the byte before a return address, so the table also covers some padding
// before the first trampoline.
//
// hardcap_save_and_hook gets the function_exit in x16. The stub has pushed x16, x17, x30 and the
// jump's target. That copy of x30 is the return address to be hooked. `hint 34` is `bti c`.
__asm__(R"(
  .pushsection .text
  .balign 16
  .cfi_startproc
  .cfi_escape 0x0F, 16, 0x8E, 12, 0x40, 0x24, 0x40, 0x25, 0x12, 0x94, 4, 0x22, 0x23, 24, 0x06, 0x8F, 0, 0x22
  .cfi_escape 0x16, 31, 2, 0x8F, 0
  .cfi_escape 0x10, 30, 10, 0x8E, 12, 0x40, 0x24, 0x40, 0x25, 0x12, 0x94, 4, 0x22
  .fill 4, 4, 0
  .globl hardcap_trampoline_code
  .hidden hardcap_trampoline_code
hardcap_trampoline_code:
  .set .Lindex, 0
  .rept )" HARDCAP_DETAIL_TEXT_OF(HARDCAP_DETAIL_TRAMPOLINE_COUNT) R"(
  adrp x16, hardcap_trampoline_table+32*.Lindex
  ldr x16, [x16, :lo12:hardcap_trampoline_table+32*.Lindex]
  ret x16
  .word hardcap_trampoline_table+32*.Lindex-.
  .set .Lindex, .Lindex+1
  .endr
  .cfi_endproc

  .globl hardcap_save_and_hook
  .hidden hardcap_save_and_hook
hardcap_save_and_hook:
  hint 34
  sub sp, sp, 160
  .irp saved, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 18
  str x\saved, [sp, 8*\saved]
  .endr
  mrs x17, nzcv
  stp x17, x30, [sp, 128]
  mov x0, x16
  add x1, sp, 160+16
  ldr x2, [sp, 160+24]
  bl hardcap_hook_return
  ldp x17, x30, [sp, 128]
  msr nzcv, x17
  .irp saved, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 18
  ldr x\saved, [sp, 8*\saved]
  .endr
  add sp, sp, 160
  ret
  .popsection
)");
#endif

namespace hardcap::tool {

#if !defined(__aarch64__)
// On any other processor the command plans no watch points, so these are never used.
extern "C" const char hardcap_trampoline_code[1]{};  // NOLINT(*-c-arrays)
extern "C" void hardcap_save_and_hook() {}
#endif

namespace {

using flow = instruction::flow;

constexpr std::uint32_t x16 = 16;
constexpr std::uint32_t x17 = 17;
constexpr std::uint32_t x30 = 30;
constexpr std::uint32_t zero_register = 31;

void put(code_writer& out, std::uint32_t word) noexcept { out.put(word); }

bool is_in_jump_range(std::uintptr_t from, std::uintptr_t target) noexcept {
  return target - from + jump_range < 2 * jump_range;
}

void put_jump(code_writer& out, std::uintptr_t target) noexcept {
  out.is_out_of_range = out.is_out_of_range || !is_in_jump_range(out.position(), target);
  put(out, 0x1400'0000U | ((target - out.position()) / 4 & 0x03FF'FFFFU));  // b target
}

// Writes four instructions that load a 64-bit constant into the register `into`.
void put_load(code_writer& out, std::uint32_t into, std::uintptr_t value) noexcept {
  for (std::uint32_t part = 0; part < 4; ++part) {
    const auto bits = static_cast<std::uint32_t>(value >> 16 * part & 0xFFFFU);
    put(out,
        (part == 0 ? 0xD280'0000U : 0xF280'0000U) | part << 21U | bits << 5U | into);  // movz, movk
  }
}

// Writes the code that hooks the return address, if the point is an exit. `target` is the number of
// the register that holds the destination of a possible `switch`, and otherwise the zero register.
void put_return_hook(code_writer& out, const function_exit* exit, std::uint32_t target) noexcept {
  if (exit == nullptr) return;
  put(out, 0xA9BE'47F0);                   // stp x16, x17, [sp, -32]!
  put(out, 0xA901'03FEU | target << 10U);  // stp x30, target, [sp, 16]
  put_load(out, x16, detail::address_of(exit));
  put_load(out, x17, reinterpret_cast<std::uintptr_t>(&hardcap_save_and_hook));
  put(out, 0xD63F'0220);  // blr x17
  put(out, 0xF940'0BFE);  // ldr x30, [sp, 16]
  put(out, 0xA8C2'47F0);  // ldp x16, x17, [sp], 32
}

}  // namespace

void write_stub(code_writer& out, watch_point& point, std::uintptr_t bias,
                const function_exit* exit) noexcept {
  const instruction& code = point.code;
  const std::uintptr_t after = bias + code.end();
  std::uint32_t word = 0;
  std::memcpy(&word, code.bytes.data(), sizeof word);
  const std::uint32_t through = word >> 5U & 31U;
  put(out, 0xA9BF'47F0);  // stp x16, x17, [sp, -16]!
  put_load(out, x16, reinterpret_cast<std::uintptr_t>(&point.has_run));
  put(out, 0x5280'0031);  // mov w17, 1
  put(out, 0x3900'0211);  // strb w17, [x16]
  put(out, 0xA8C1'47F0);  // ldp x16, x17, [sp], 16
  if (code.control_flow == flow::branch) {
    // Copy the branch, and aim it past the next jump, which is the path for when it is not taken.
    // TBZ and TBNZ have a narrower offset field than the other branches.
    const std::uint32_t distance_bits =
        (word & 0x7E00'0000U) == 0x3600'0000U ? 0x0007'FFE0U : 0x00FF'FFE0U;
    put(out, (word & ~distance_bits) | 2U << 5U);
    put_jump(out, after);
  }
  put_return_hook(out, exit, point.may_be_switch ? through : zero_register);
  // A call is made by setting x30 and jumping, so that the callee returns straight to the patched
  // function. That has an unwind table, and the stub has none.
  if (code.control_flow == flow::call || code.control_flow == flow::indirect_call)
    put_load(out, x30, after);
  if (code.control_flow == flow::jump || code.control_flow == flow::branch ||
      code.control_flow == flow::call)
    return put_jump(out, bias + code.target);
  // An indirect call becomes `ret through`. Any other instruction is copied as it is.
  put(out, code.control_flow == flow::indirect_call ? 0xD65F'0000U | through << 5U : word);
  put_jump(out, after);
}

bool patch_instruction(std::uintptr_t place, std::size_t /*room*/, std::uintptr_t stub,
                       stub_space& /*space*/) noexcept {
  if (!is_in_jump_range(place, stub)) return false;
  code_writer jump{place};
  put_jump(jump, stub);
  auto* changed = detail::pointer_at<char>(place);
  __builtin___clear_cache(changed, changed + 4);
  return true;
}

}  // namespace hardcap::tool

#endif
