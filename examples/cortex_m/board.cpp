// All that hardcap needs from a bare-metal program: _write, abort and a critical section. Here they
// use semihosting and PRIMASK. The rest is start-up code.
#include "board.hpp"

#include <algorithm>
#include <array>
#include <cstring>

#include <hardcap/core.hpp>

namespace {

std::uintptr_t semihost(std::uintptr_t operation, const void* argument) noexcept {
  std::uintptr_t result = 0;
  __asm__ __volatile__("mov r0, %1\n mov r1, %2\n bkpt 0xAB\n mov %0, r0"
                       : "=r"(result)
                       : "r"(operation), "r"(argument)
                       : "r0", "r1", "memory");
  return result;
}

[[noreturn]] void stop(int status) noexcept {
  constexpr std::uintptr_t exit_with_status = 0x20;
  constexpr int application_exit = 0x20026;
  const std::array<int, 2> reason{application_exit, status};
  for (;;) semihost(exit_with_status, reason.data());
}

}  // namespace

// NOLINTBEGIN(bugprone-reserved-identifier,modernize-avoid-c-arrays): newlib's and the linker's
// names.
extern "C" {

int _write(int /*descriptor*/, const char* text, std::size_t size) {
  constexpr std::uintptr_t write_character = 0x03;
  for (std::size_t at = 0; at < size; ++at) semihost(write_character, text + at);
  return static_cast<int>(size);
}

void _exit(int status) { stop(status); }

// newlib's goes through raise(), which brings in malloc.
void abort() { stop(134); }

std::uint32_t hardcap_enter_critical() noexcept {
  std::uint32_t mask = 0;
  __asm__ __volatile__("mrs %0, primask\n cpsid i" : "=r"(mask) : : "memory");
  return mask;
}

void hardcap_exit_critical(std::uint32_t saved) noexcept {
  __asm__ __volatile__("msr primask, %0" : : "r"(saved) : "memory");
}

// The program never exits, so static destructors need not be recorded.
void* module_handle __asm__("__dso_handle");
int __aeabi_atexit(void* /*object*/, void (* /*destructor*/)(void*), void* /*module*/) { return 0; }

extern char data_image[], data_begin[], data_end[], bss_begin[], bss_end[], stack_top[];
extern void (*const constructors_begin[])(), (*const constructors_end[])();
int program() __asm__("main");

[[noreturn]] void reset() {
  std::copy_n(data_image, data_end - data_begin, data_begin);
  std::fill(bss_begin, bss_end, 0);
  std::for_each(constructors_begin, constructors_end, [](auto construct) { construct(); });
  stop(program());
}

}  // extern "C"

namespace {

struct vector_table {
  void* initial_stack;
  void (*on_reset)();
  void (*on_non_maskable_interrupt)();
  void (*on_hard_fault)();
};

__attribute__((section(".vectors"), used)) constexpr vector_table vectors{
    stack_top, reset, [] { stop(2); }, [] { stop(3); }};

}  // namespace
// NOLINTEND(bugprone-reserved-identifier,modernize-avoid-c-arrays)

void board::print(const char* text) noexcept { _write(1, text, std::strlen(text)); }
