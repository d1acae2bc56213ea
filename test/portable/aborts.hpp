// Lets a test go on after an abort. Link with --wrap=abort, and include this in one file.
#pragma once

#include <array>

namespace portable {

// The built-in jump, since Windows's longjmp would unwind through noexcept functions.
inline std::array<void*, 5> after_abort;

template <class Action>
[[gnu::noinline]] bool aborts(Action action) {
  if (__builtin_setjmp(after_abort.data()) != 0) return true;
  action();
  return false;
}

}  // namespace portable

// NOLINTNEXTLINE(bugprone-reserved-identifier,misc-definitions-in-headers): the linker's name.
extern "C" void __wrap_abort() { __builtin_longjmp(portable::after_abort.data(), 1); }
