// Carries out a module's watch points, in its memory. The file stays as it is.
//
// Each is one instruction, which becomes a jump to a stub that does its work. No byte of any other
// instruction changes, so it does not matter what jumps where. There is no breakpoint and no
// signal, so a thread may block all signals, have a tiny stack, or run under a debugger.
#pragma once

#include "platform/linux/modules.hpp"
#include "stubs.hpp"

namespace hardcap::tool {

// All-zero bytes are an empty one.
class stub_space {
 public:
  // Before the module's code runs. A point that cannot be carried out gets `has_failed`.
  void divert_all(const detail::loaded_module& module, code_range span, watch_point* points,
                  std::size_t count) noexcept;
  // When the module is gone.
  void release() noexcept;

  // For divert(): the start of `bytes` unused bytes, from `lowest` to `highest`. Zero if there is
  // none.
  std::uintptr_t take_bytes_at(std::uintptr_t lowest, std::uintptr_t highest,
                               std::size_t bytes) noexcept;

 private:
  struct header;

  bool has_page(std::uintptr_t page) noexcept;
  bool divert_one(watch_point& point, std::uintptr_t bias, code_writer& out) noexcept;

  header* start_;
};

}  // namespace hardcap::tool
