#if !defined(__x86_64__)

#include "diversions.hpp"

#if defined(__aarch64__)
// Mark number i loads hardcap_marks[i] and returns there, which needs no landing pad. Its last word
// is the distance to that entry, for the unwind rules. x30 may carry a signature in its top bits,
// so E is `breg(x30) 12; lit 16; shl; lit 16; shr; dup; deref_size 4; plus`.
//   DW_CFA_def_cfa_expression:  E; plus_uconst 24; deref; breg(sp) 0; plus
//   DW_CFA_val_expression sp:   breg(sp) 0
//   DW_CFA_expression x30:      E
// An unwinder looks one byte before a return address.
//
// hardcap_save_and_mark gets the exit in x16. The stub has pushed x16, x17, x30 and the target.
__asm__(R"(
  .pushsection .text
  .balign 16
  .cfi_startproc
  .cfi_escape 0x0F, 16, 0x8E, 12, 0x40, 0x24, 0x40, 0x25, 0x12, 0x94, 4, 0x22, 0x23, 24, 0x06, 0x8F, 0, 0x22
  .cfi_escape 0x16, 31, 2, 0x8F, 0
  .cfi_escape 0x10, 30, 10, 0x8E, 12, 0x40, 0x24, 0x40, 0x25, 0x12, 0x94, 4, 0x22
  .fill 4, 4, 0
  .globl hardcap_marks_begin
  .hidden hardcap_marks_begin
hardcap_marks_begin:
  .set .Lmark, 0
  .rept )" HARDCAP_DETAIL_TEXT_OF(HARDCAP_DETAIL_MARK_COUNT) R"(
  adrp x16, hardcap_marks+32*.Lmark
  ldr x16, [x16, :lo12:hardcap_marks+32*.Lmark]
  ret x16
  .word hardcap_marks+32*.Lmark-.
  .set .Lmark, .Lmark+1
  .endr
  .cfi_endproc

  .globl hardcap_save_and_mark
  .hidden hardcap_save_and_mark
hardcap_save_and_mark:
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
  bl hardcap_mark_return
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
// On any other processor, the tool plans no points.
extern "C" const char hardcap_marks_begin[1]{};  // NOLINT(*-c-arrays)
extern "C" void hardcap_save_and_mark() {}
#endif

namespace {

using flow = instruction::flow;

constexpr std::uint32_t x16 = 16;
constexpr std::uint32_t x17 = 17;
constexpr std::uint32_t x30 = 30;
constexpr std::uint32_t zero_register = 31;

void put(code_writer& out, std::uint32_t word) noexcept { out.put(word); }

bool can_reach(std::uintptr_t from, std::uintptr_t target) noexcept {
  return target - from + reach < 2 * reach;
}

void put_jump(code_writer& out, std::uintptr_t target) noexcept {
  out.is_out_of_reach = out.is_out_of_reach || !can_reach(out.position(), target);
  put(out, 0x1400'0000U | ((target - out.position()) / 4 & 0x03FF'FFFFU));  // b target
}

void put_load(code_writer& out, std::uint32_t into, std::uintptr_t value) noexcept {
  for (std::uint32_t part = 0; part < 4; ++part) {
    const auto bits = static_cast<std::uint32_t>(value >> 16 * part & 0xFFFFU);
    put(out,
        (part == 0 ? 0xD280'0000U : 0xF280'0000U) | part << 21U | bits << 5U | into);  // movz, movk
  }
}

void put_marking(code_writer& out, const function_exit* exit, std::uint32_t target) noexcept {
  if (exit == nullptr) return;
  put(out, 0xA9BE'47F0);                   // stp x16, x17, [sp, -32]!
  put(out, 0xA901'03FEU | target << 10U);  // stp x30, target, [sp, 16]
  put_load(out, x16, detail::address_of(exit));
  put_load(out, x17, reinterpret_cast<std::uintptr_t>(&hardcap_save_and_mark));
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
  if (code.then == flow::branch) {
    // The same branch, over the jump that follows it. TBZ and TBNZ have a shorter distance.
    const std::uint32_t distance_bits =
        (word & 0x7E00'0000U) == 0x3600'0000U ? 0x0007'FFE0U : 0x00FF'FFE0U;
    put(out, (word & ~distance_bits) | 2U << 5U);
    put_jump(out, after);
  }
  put_marking(out, exit, point.may_stay ? through : zero_register);
  // The callee returns to the function, where unwinders expect it.
  if (code.then == flow::call || code.then == flow::indirect_call) put_load(out, x30, after);
  if (code.then == flow::jump || code.then == flow::branch || code.then == flow::call)
    return put_jump(out, bias + code.target);
  put(out, code.then == flow::indirect_call ? 0xD65F'0000U | through << 5U : word);  // ret through
  put_jump(out, after);
}

bool divert(std::uintptr_t place, std::size_t /*room*/, std::uintptr_t stub,
            stub_space& /*space*/) noexcept {
  if (!can_reach(place, stub)) return false;
  code_writer jump{place};
  put_jump(jump, stub);
  auto* changed = detail::pointer_at<char>(place);
  __builtin___clear_cache(changed, changed + 4);
  return true;
}

}  // namespace hardcap::tool

#endif
