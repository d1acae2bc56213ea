#include "meter.hpp"

#include <array>
#include <charconv>

#include "../../examples/cortex_m/board.hpp"

namespace {

constexpr std::uint32_t pattern = 0xC0DE'FACE;
constexpr std::uint32_t painted_words = 512;
volatile std::uint32_t* painted_top = nullptr;

struct timer_registers {
  std::uint32_t control;
  std::uint32_t value;
  std::uint32_t reload;
};
// NOLINTNEXTLINE(performance-no-int-to-ptr)
volatile timer_registers& timer() { return *reinterpret_cast<timer_registers*>(0x4000'0000); }

}  // namespace

// The frame address that DWARF knows is the caller's stack pointer.
void meter::paint_stack() noexcept {
  painted_top = static_cast<std::uint32_t*>(__builtin_dwarf_cfa());
  volatile std::uint32_t* word = nullptr;
  __asm__ __volatile__("mov %0, sp" : "=r"(word));
  for (volatile std::uint32_t* const end = painted_top - painted_words; word != end;)
    *--word = pattern;
}

std::uint32_t meter::stack_used() noexcept {
  const volatile std::uint32_t* word = painted_top - painted_words;
  while (word != painted_top && *word == pattern) ++word;
  return static_cast<std::uint32_t>(painted_top - word) * sizeof pattern;
}

std::uint32_t meter::clock() noexcept {
  if (timer().control == 0) {
    timer().reload = UINT32_MAX;
    timer().control = 1;
  }
  return timer().value;
}

// An instruction takes 1,024 ns, and a tick 40.
std::uint32_t meter::instructions_since(std::uint32_t start) noexcept {
  return ((start - timer().value) * 5 + 64) / 128;
}

void meter::print(const char* name, std::uint32_t value) noexcept {
  std::array<char, 16> line{' '};
  *std::to_chars(line.begin() + 1, line.end(), value).ptr = '\n';
  board::print(name);
  board::print(line.data());
}
