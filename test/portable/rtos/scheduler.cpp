#include "scheduler.hpp"

#include <algorithm>
#include <array>
#include <cstdint>
#include <cstdlib>

namespace {

using word = std::uintptr_t;

// NOLINTNEXTLINE(performance-no-int-to-ptr)
volatile word& device(word address) noexcept { return *reinterpret_cast<volatile word*>(address); }

constexpr word tick_control = 0xE000'E010;
constexpr word tick_period = 0xE000'E014;
constexpr word enabled_interrupts = 0xE000'E100;
constexpr word vector_address = 0xE000'ED08;
constexpr word tick_priority = 0xE000'ED20;
constexpr word timer_control = 0x4000'0000;
constexpr word timer_period = 0x4000'0008;
constexpr word timer_acknowledge = 0x4000'000C;

constexpr unsigned tick_exception = 15;
constexpr unsigned timer_interrupt = 8;
constexpr unsigned timer_exception = 16 + timer_interrupt;

alignas(256) std::array<word, 64> vectors{};
alignas(8) std::array<word, 4096> second_stack{};
word* waiting_stack = nullptr;
volatile bool is_second_running = false;
void (*interrupt_work)() = nullptr;

void on_timer() {
  device(timer_acknowledge) = 1;
  interrupt_work();
}

}  // namespace

extern "C" {

void on_tick();
word* swap_stacks(word* stack) noexcept;

[[gnu::used]] word* swap_stacks(word* stack) noexcept {
  is_second_running = !is_second_running;
  std::swap(stack, waiting_stack);
  return stack;
}

}  // extern "C"

// The processor has saved r0 to r3, r12, lr, pc and the status. r3 keeps the stack aligned. An M0
// has all these instructions.
__asm__(R"(
  .pushsection .text.on_tick, "ax"
  .thumb_func
on_tick:
  push {r4-r7, lr}
  mov r4, r8; mov r5, r9; mov r6, r10; mov r7, r11
  push {r3-r7}
  mov r0, sp
  bl swap_stacks
  mov sp, r0
  pop {r3-r7}
  mov r8, r4; mov r9, r5; mov r10, r6; mov r11, r7
  pop {r4-r7, pc}
  .popsection
)");

void scheduler::start(void (*second_task)(), void (*interrupt)()) noexcept {
  // As on_tick would have left it: its ten words, and then the processor's eight.
  constexpr word return_to_task = 0xFFFF'FFF9;
  constexpr word thumb_state = 1U << 24U;
  waiting_stack = second_stack.data() + second_stack.size() - 18;
  waiting_stack[9] = return_to_task;
  waiting_stack[16] = reinterpret_cast<word>(second_task) & ~word{1};
  waiting_stack[17] = thumb_state;
  interrupt_work = interrupt;

  vectors.fill(reinterpret_cast<word>(+[] { std::abort(); }));
  vectors[tick_exception] = reinterpret_cast<word>(&on_tick);
  vectors[timer_exception] = reinterpret_cast<word>(&on_timer);
  __asm__ __volatile__("" ::: "memory");
  device(vector_address) = reinterpret_cast<word>(vectors.data());

  // The periods are prime, so that the interruptions fall on ever other instructions.
  device(tick_priority) = 0xFF00'0000;
  device(tick_period) = 1009;
  device(timer_period) = 7919;
  device(enabled_interrupts) = 1U << timer_interrupt;
  device(timer_control) = 0b1001;
  device(tick_control) = 0b111;
}

void scheduler::stop() noexcept { __asm__ __volatile__("cpsid i" ::: "memory"); }

scheduler::context scheduler::current() noexcept {
  word exception = 0;
  __asm__ __volatile__("mrs %0, ipsr" : "=r"(exception));
  if (exception != 0) return context::interrupt;
  return is_second_running ? context::second_task : context::first_task;
}
