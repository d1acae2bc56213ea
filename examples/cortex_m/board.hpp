#pragma once

namespace board {

// Writes to the debugger's console.
void print(const char* text) noexcept;

}  // namespace board
