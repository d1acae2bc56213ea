// Patches a loaded module's code at its watch points, for `hardcap check --in`. Only the memory
// changes, and never the file.
//
// The recorder has to learn when certain instructions run. A breakpoint would raise a signal, which
// fails if the thread blocks all signals, has a tiny stack, or runs under a debugger. So each
// watched instruction is overwritten with a jump to a *stub*: generated code that notes the visit,
// does what the instruction did, and jumps back. No byte of any other instruction changes, so every
// jump target in the module stays valid.
#pragma once

#include "platform/linux/modules.hpp"
#include "return_trampolines.hpp"
#include "tool/common/protocol.hpp"

namespace hardcap::tool {

// Appends machine code to writable memory. It does not check bounds.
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

  // Set when a displacement did not fit into its instruction, so that the code must not be used.
  bool is_out_of_range = false;

 private:
  std::uintptr_t next_;
};

// Owns the memory for the stubs of one module. A zero-initialised object is empty.
class stub_space {
 public:
  // Writes the stubs and patches the code, which no thread may be running yet. `span` is the
  // module's address range. Sets `has_failed` in each point that cannot be patched. The points must
  // go from the highest address down: on x86-64 the patch of a short instruction relies on the
  // bytes after it, so those must not change later.
  void patch_all(const detail::loaded_module& module, code_range span, watch_point* points,
                 std::size_t count) noexcept;
  // Unmaps the stubs, after the module has been unloaded.
  void release() noexcept;

  // Finds `bytes` unused bytes that begin between `lowest` and `highest`, in a *landing page*: a
  // page that is mapped just where the jump from a short instruction has to land (see
  // patch_instruction() for x86-64). Returns their address, or zero. They count as used once they
  // are written.
  std::uintptr_t find_landing_bytes(std::uintptr_t lowest, std::uintptr_t highest,
                                    std::size_t bytes) noexcept;

 private:
  struct header;

  // Makes sure that a landing page is mapped at this address. Returns false if it cannot be.
  bool ensure_landing_page(std::uintptr_t page) noexcept;
  bool patch_one(watch_point& point, std::uintptr_t bias, code_writer& out) noexcept;

  header* start_;
};

// The rest depends on the processor. stubs_x86_64.cpp and stubs_aarch64.cpp each define the two
// functions. This is the most bytes that write_stub() writes.
inline constexpr std::size_t largest_stub = 160;

// Writes the stub for a point. The stub sets `has_run`, hooks the return address if `exit` is not
// null (see return_trampolines.hpp), does what the instruction did, and continues where that would
// have. It preserves all registers and flags. `bias` is the module's load bias.
void write_stub(code_writer& out, watch_point& point, std::uintptr_t bias,
                const function_exit* exit) noexcept;

// Overwrites the instruction at `place` with a jump to `stub`, and changes at most `room` bytes.
// Returns false if it cannot.
bool patch_instruction(std::uintptr_t place, std::size_t room, std::uintptr_t stub,
                       stub_space& space) noexcept;

// How many bytes a direct jump can span, less a margin.
#if defined(__x86_64__)
inline constexpr std::uintptr_t jump_range = 2000U << 20U;
#else
inline constexpr std::uintptr_t jump_range = 120U << 20U;
#endif

}  // namespace hardcap::tool
