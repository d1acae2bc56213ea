// The machine code for diversions. stubs_x86_64.cpp and stubs_aarch64.cpp each have all of it.
#pragma once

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

inline constexpr std::size_t largest_stub = 160;

// Notes that the point has run, marks the return address if `exit` is given, does the instruction's
// work, and goes on where that would. It keeps all registers and flags.
void write_stub(code_writer& out, watch_point& point, std::uintptr_t bias,
                const function_exit* exit) noexcept;

// The stubs of one module, and the memory around it.
class stub_space;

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
