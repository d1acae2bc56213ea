// Measures a call on QEMU's mps2-an385 under `-icount shift=10`.
#pragma once

#include <cstdint>

namespace meter {

// Fills the stack below the caller's with a pattern. stack_used() then says how much was
// overwritten.
void paint_stack() noexcept;
std::uint32_t stack_used() noexcept;

// Counts down, and wraps.
std::uint32_t clock() noexcept;
std::uint32_t instructions_since(std::uint32_t start) noexcept;

// Prints a line of "name value".
void print(const char* name, std::uint32_t value) noexcept;

}  // namespace meter
