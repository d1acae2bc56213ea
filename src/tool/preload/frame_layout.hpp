// The rule for unwinding one frame, in a form that is small enough to cache (see unwinder.cpp).
//
// A DWARF unwind table can describe any frame, but nearly all compiled code uses one of a few
// layouts, and only those are covered here. The CFA (canonical frame address) of a frame is the
// value that the stack pointer had in the caller, just before the call. A *frame record* is a saved
// frame pointer followed by a return address.
#pragma once

#include <cstddef>
#include <cstdint>

namespace hardcap::tool {

// All that the recorder knows about one return address. It fits into one word, so that threads can
// read it from the cache atomically, without a mutex.
struct unwind_rule {
  enum layout_type : std::uint64_t {
    // No rule here describes the frame.
    needs_libgcc,
    // The frame is the first of its thread, and has no caller.
    outermost,
    // The code has no unwind table, so unwinding cannot go on.
    no_table,
    // On x86-64: the CFA is the stack pointer, or else the frame pointer, plus `cfa_offset_words`.
    from_stack_pointer,
    from_frame_pointer,
    // On AArch64: the frame pointer points at a frame record.
    from_frame_record
  };
  static constexpr unsigned index_width = 15;
  static constexpr unsigned tag_width = 38;

  // The cache is two-way set-associative. An address's rule lies at this index, or at the one that
  // differs from it in the lowest bit.
  static std::size_t index_of(std::uintptr_t address) noexcept {
    return (address ^ address >> index_width) % (std::size_t{1} << index_width);
  }
  static std::uint64_t tag_of(std::uintptr_t address) noexcept {
    return address >> index_width << 1U | address % 2;
  }

  // The tag and the place in the cache together identify an address of up to 52 bits.
  std::uint64_t tag : tag_width;
  // A `layout_type`.
  std::uint64_t layout : 3;
  // The distance from the stack pointer or the frame pointer up to the CFA.
  std::uint64_t cfa_offset_words : 17;
  // How far below the CFA the caller's frame pointer is saved. Zero if it is still in its register.
  std::uint64_t saved_frame_pointer_words : 4;
  // Whether the address lies in the module's `matching_code`, and in its `doubtful_code`.
  std::uint64_t is_matching : 1;
  std::uint64_t is_doubtful : 1;
};

// Fills in the layout and the offsets for a return address, in a rule that starts as all zeros.
// Needs a scratch stack.
void find_frame_layout(std::uintptr_t address, unwind_rule& rule) noexcept;

// The registers that unwinding needs, as they are in one frame of a stack.
class frame_cursor {
 public:
  // Starts at the caller of the function that has this frame record.
  explicit frame_cursor(const void* record) noexcept {
    read_record(static_cast<const std::uintptr_t*>(record));
  }

  // Moves to the caller's frame. `rule` is the one for `return_address`, with a `from_` layout.
  void step(unwind_rule rule) noexcept {
    // NOLINTNEXTLINE(performance-no-int-to-ptr)
    const auto* pointed_to = reinterpret_cast<const std::uintptr_t*>(frame_pointer_);
    if (rule.layout == unwind_rule::from_frame_record) return read_record(pointed_to);
    if (rule.layout == unwind_rule::from_frame_pointer) stack_pointer_ = pointed_to;
    stack_pointer_ += rule.cfa_offset_words;
    if (rule.saved_frame_pointer_words != 0)
      frame_pointer_ = *(stack_pointer_ - rule.saved_frame_pointer_words);
    return_address = stack_pointer_[-1];
  }

  std::uintptr_t return_address = 0;

 private:
  void read_record(const std::uintptr_t* record) noexcept {
    frame_pointer_ = record[0];
    stack_pointer_ = record + 2;
    return_address = record[1];
#if defined(__aarch64__)
    // `hint 7` is xpaclri, which strips a pointer authentication code. It does nothing on a
    // processor without that feature.
    __asm__("mov x30, %0; hint 7; mov %0, x30" : "+r"(return_address) : : "x30");
#endif
  }

  std::uintptr_t frame_pointer_ = 0;
  const std::uintptr_t* stack_pointer_ = nullptr;
};

}  // namespace hardcap::tool
