// Carries out a module's watch points, in its memory. The file stays as it is.
//
// Each is one instruction, which becomes a jump to a stub that does its work. No byte of any other
// instruction changes, so it does not matter what jumps where. There is no breakpoint and no
// signal, so a thread may block all signals, have a tiny stack, or run under a debugger.
#pragma once

#include "platform/linux/modules.hpp"
#include "return_marks.hpp"
#include "tool/common/protocol.hpp"

namespace hardcap::tool {

class code_writer {
 public:
  explicit code_writer(std::uintptr_t start) noexcept : next_{start} {}

  std::uintptr_t position() const noexcept { return next_; }

  void put_bytes(const void* bytes, std::size_t count) noexcept {
    std::memcpy(detail::pointer_at(next_), bytes, count);
    next_ += count;
  }
  template <class T>
  void put(const T& value) noexcept {
    put_bytes(&value, sizeof value);
  }

  // A distance did not fit into its instruction.
  bool is_out_of_reach = false;

 private:
  std::uintptr_t next_;
};

// The stubs of one module, and the memory around it. All-zero bytes are an empty one.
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

// The rest is the machine code. stubs_x86_64.cpp and stubs_aarch64.cpp each have all of it.
inline constexpr std::size_t largest_stub = 160;

// Notes that the point has run, marks the return address if `exit` is given, does the instruction's
// work, and goes on where that would. It keeps all registers and flags.
void write_stub(code_writer& out, watch_point& point, std::uintptr_t bias,
                const function_exit* exit) noexcept;

// Replaces the instruction at `place` with a jump to `stub`, and changes no byte beyond `room`.
// False if it cannot.
bool divert(std::uintptr_t place, std::size_t room, std::uintptr_t stub,
            stub_space& space) noexcept;

// How far a jump reaches, with a margin.
#if defined(__x86_64__)
inline constexpr std::uintptr_t reach = 2000U << 20U;
#else
inline constexpr std::uintptr_t reach = 120U << 20U;
#endif

}  // namespace hardcap::tool
