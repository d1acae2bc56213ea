// The machine code for x86-64: the stubs and patches of patches.hpp, and the trampolines of
// return_trampolines.hpp.
#if defined(__x86_64__)

#include "patches.hpp"

// Trampoline i is `jmp *hardcap_trampoline_table+32*i(%rip)`, padded to eight bytes. One unwind
// table serves all of them. It finds a trampoline's entry by decoding that jump's displacement,
// with the DWARF expression E = `breg(rip) 2; deref_size 4; breg(rip) 6; plus`. The three
// .cfi_escape lines say that the CFA is rsp plus the entry's `frame_bytes`, that rsp is unchanged,
// and that the return address is the entry's `real_address`:
//   DW_CFA_def_cfa_expression:  E; plus_uconst 24; deref; breg(rsp) 0; plus
//   DW_CFA_val_expression rsp:  breg(rsp) 0
//   DW_CFA_expression rip:      E
// An unwinder looks up the byte before a return address, so the table also covers some padding
// before the first trampoline.
//
// hardcap_save_and_hook gets the function_exit in rax. Above its own return address lie the two
// words that the stub has pushed (rax and the jump's target), then the 128 bytes of the red zone,
// and then the return address to be hooked.
__asm__(R"(
  .pushsection .text
  .balign 8
  .cfi_startproc
  .cfi_escape 0x0F, 13, 0x80, 2, 0x94, 4, 0x80, 6, 0x22, 0x23, 24, 0x06, 0x77, 0, 0x22
  .cfi_escape 0x16, 7, 2, 0x77, 0
  .cfi_escape 0x10, 16, 7, 0x80, 2, 0x94, 4, 0x80, 6, 0x22
  .fill 8, 1, 0xCC
  .globl hardcap_trampoline_code
  .hidden hardcap_trampoline_code
hardcap_trampoline_code:
  .set .Lindex, 0
  .rept )" HARDCAP_DETAIL_TEXT_OF(HARDCAP_DETAIL_TRAMPOLINE_COUNT) R"(
  jmp *hardcap_trampoline_table+32*.Lindex(%rip)
  ud2
  .set .Lindex, .Lindex+1
  .endr
  .cfi_endproc

  .globl hardcap_save_and_hook
  .hidden hardcap_save_and_hook
hardcap_save_and_hook:
  pushfq
  .irp saved, rdi, rsi, rdx, rcx, r8, r9, r10, r11
  push %\saved
  .endr
  mov %rax, %rdi
  lea 72+24+128(%rsp), %rsi
  mov 72+16(%rsp), %rdx
  call hardcap_hook_return
  .irp saved, r11, r10, r9, r8, rcx, rdx, rsi, rdi
  pop %\saved
  .endr
  popfq
  ret
  .popsection
)");

namespace hardcap::tool {
namespace {

using flow = instruction::flow;
using bytes = std::initializer_list<std::uint8_t>;

constexpr std::size_t jump_bytes = 5;
constexpr std::uint8_t jump_opcode = 0xE9;

void put(code_writer& out, bytes code) noexcept { out.put_bytes(code.begin(), code.size()); }

// Writes the 32-bit displacement to `target`, in an instruction that has `more` bytes after it.
void put_distance(code_writer& out, std::uintptr_t target, std::size_t more = 0) noexcept {
  const auto distance = static_cast<std::intptr_t>(target - (out.position() + 4 + more));
  out.is_out_of_range = out.is_out_of_range || distance != static_cast<std::int32_t>(distance);
  out.put(static_cast<std::int32_t>(distance));
}

void put_jump(code_writer& out, std::uintptr_t target) noexcept {
  put(out, {jump_opcode});
  put_distance(out, target);
}

// Writes a copy of an instruction. A RIP-relative operand is adjusted to refer to the same address.
void put_copy(code_writer& out, const instruction& code, std::uintptr_t bias) noexcept {
  const std::size_t at = code.displacement_at;
  out.put_bytes(code.bytes.data(), at != 0 ? at : code.length);
  if (at == 0) return;
  std::int32_t displacement = 0;
  std::memcpy(&displacement, &code.bytes[at], sizeof displacement);
  const std::size_t more = code.length - at - sizeof displacement;
  put_distance(out, bias + code.end() + static_cast<std::uintptr_t>(displacement), more);
  out.put_bytes(code.bytes.data() + at + sizeof displacement, more);
}

// An indirect call, an indirect jump and a push differ only in three bits of the ModRM byte.
enum class operation : unsigned { jump = 4, push = 6 };

// Turns an indirect call or jump into another operation on the same operand.
instruction with_operation(instruction code, operation wanted) noexcept {
  std::uint8_t& modrm = code.bytes[code.operand_at];
  modrm = static_cast<std::uint8_t>((modrm & 0xC7U) | static_cast<unsigned>(wanted) << 3U);
  return code;
}

// The function may keep data in the 128 bytes below the stack pointer, so a stub pushes below
// those.
void skip_red_zone(code_writer& out) noexcept {
  put(out, {0x48, 0x8D, 0x64, 0x24, 0x80});  // lea -128(%rsp), %rsp
}

void save_rax_and_load(code_writer& out, const volatile void* address) noexcept {
  put(out, {0x50, 0x48, 0xB8});  // push %rax; movabs $address, %rax
  out.put(address);
}

// Undoes save_rax_and_load() and skip_red_zone(), and drops `pushed` bytes that lie between them.
void restore_rax_and_stack(code_writer& out, std::uint32_t pushed) noexcept {
  put(out, {0x58, 0x48, 0x8D, 0xA4, 0x24});  // pop %rax; lea 128+pushed(%rsp), %rsp
  out.put(128 + pushed);
}

// Writes the code that hooks the return address, if the point is an exit.
void put_return_hook(code_writer& out, const watch_point& point, std::uintptr_t bias,
                     const function_exit* exit) noexcept {
  if (exit == nullptr) return;
  skip_red_zone(out);
  if (point.may_be_switch) {
    put_copy(out, with_operation(point.code, operation::push), bias);
  } else {
    put(out, {0x6A, 0});  // push $0
  }
  save_rax_and_load(out, exit);
  put(out, {0xFF, 0x15, 2, 0, 0, 0, 0xEB, 8});  // call *address(%rip); jmp past the address
  out.put(&hardcap_save_and_hook);
  restore_rax_and_stack(out, 8);
}

// Writes code that pushes `address`. A stub makes a call as a push and a jump, so that the callee
// returns straight to the patched function. That has an unwind table, and the stub has none.
void put_return_address(code_writer& out, std::uintptr_t address) noexcept {
  put(out, {0x68});  // push $low
  out.put(static_cast<std::uint32_t>(address));
  put(out, {0xC7, 0x44, 0x24, 4});  // movl $high, 4(%rsp)
  out.put(static_cast<std::uint32_t>(address >> 32U));
}

}  // namespace

void write_stub(code_writer& out, watch_point& point, std::uintptr_t bias,
                const function_exit* exit) noexcept {
  const instruction& code = point.code;
  const std::uintptr_t after = bias + code.end();
  skip_red_zone(out);
  save_rax_and_load(out, &point.has_run);
  put(out, {0xC6, 0, 1});  // movb $1, (%rax)
  restore_rax_and_stack(out, 0);
  if (code.control_flow == flow::branch) {
    // Branch back on the opposite condition, so that the rest of the stub is the taken path.
    put(out, {0x0F, static_cast<std::uint8_t>(0x80U | (code.condition ^ 1U))});
    put_distance(out, after);
  }
  put_return_hook(out, point, bias, exit);
  if (code.control_flow == flow::call || code.control_flow == flow::indirect_call)
    put_return_address(out, after);
  if (code.control_flow == flow::jump || code.control_flow == flow::branch ||
      code.control_flow == flow::call)
    return put_jump(out, bias + code.target);
  put_copy(out,
           code.control_flow == flow::indirect_call ? with_operation(code, operation::jump) : code,
           bias);
  put_jump(out, after);
}

// A jump takes five bytes. Where fewer may be overwritten, the following instructions stay as they
// are, and their first bytes double as the high bytes of the jump's displacement ("instruction
// punning"). That dictates roughly where the jump lands, so a landing page is mapped there, with a
// second jump to the stub. If that address is taken, a prefix that has no effect (0x2E) shifts the
// jump by one byte, which gives another displacement to try.
bool patch_instruction(std::uintptr_t place, std::size_t room, std::uintptr_t stub,
                       stub_space& space) noexcept {
  if (room >= jump_bytes) {
    code_writer jump{place};
    const auto distance = static_cast<std::intptr_t>(stub - place);
    if (distance <= -std::intptr_t{jump_range} || distance >= std::intptr_t{jump_range})
      return false;
    put_jump(jump, stub);
    return true;
  }
  constexpr std::size_t far_jump_bytes = 14;
  for (std::size_t prefixes = 0; prefixes < room; ++prefixes) {
    const std::size_t free_bytes = room - prefixes - 1;
    const std::uint32_t free_bits = (1U << 8 * free_bytes) - 1;
    const std::uintptr_t end = place + prefixes + jump_bytes;
    std::uint32_t distance = 0;
    std::memcpy(&distance, detail::pointer_at(end - 4), sizeof distance);
    const std::uintptr_t lowest =
        end + static_cast<std::uintptr_t>(static_cast<std::int32_t>(distance & ~free_bits));
    const std::uintptr_t landing =
        space.find_landing_bytes(lowest, lowest + free_bits, far_jump_bytes);
    if (landing == 0) continue;
    code_writer far_jump{landing};
    put(far_jump, {0xFF, 0x25, 0, 0, 0, 0});  // jmp *address(%rip)
    far_jump.put(stub);
    distance = static_cast<std::uint32_t>(landing - end);
    std::array<std::uint8_t, 2 * jump_bytes> code{0x2E, 0x2E, 0x2E};
    code[prefixes] = jump_opcode;
    std::memcpy(&code[prefixes + 1], &distance, sizeof distance);
    code_writer{place}.put_bytes(code.data(), room);
    return true;
  }
  return false;
}

}  // namespace hardcap::tool

#endif
