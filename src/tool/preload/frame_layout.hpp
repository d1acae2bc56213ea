// How to step from a frame to its caller's, in the cases that nearly all compiled code keeps to.
#pragma once

#include <cstddef>
#include <cstdint>

namespace hardcap::tool {

// What is known about one return address, in one word, so that threads need no lock to read it.
struct frame_rule {
  enum kind : std::uint64_t {
    unusual,
    outermost,
    no_table,
    from_stack_pointer,
    from_frame_pointer,
    from_record
  };
  static constexpr unsigned index_width = 15;
  static constexpr unsigned tag_width = 38;

  // A rule lies at this position or at its twin, which differs in the lowest bit.
  static std::size_t index_of(std::uintptr_t address) noexcept {
    return (address ^ address >> index_width) % (std::size_t{1} << index_width);
  }
  static std::uint64_t tag_of(std::uintptr_t address) noexcept {
    return address >> index_width << 1U | address % 2;
  }

  // With the position, this tells all of an address of up to 52 bits.
  std::uint64_t tag : tag_width;
  std::uint64_t how : 3;
  // In words: from that register up to the caller's frame, and from there down to the caller's
  // frame pointer, unless that is still in its register.
  std::uint64_t frame_words : 17;
  std::uint64_t saved_pointer_words : 4;
  std::uint64_t is_matching : 1;
  std::uint64_t is_doubtful : 1;
};

// Fills in `how` and what goes with it, from the unwind table. Needs a side stack.
void learn_layout(std::uintptr_t address, frame_rule& rule) noexcept;

class frame_cursor {
 public:
  // Starts at the caller of a function, from its frame record: a frame pointer and a return
  // address.
  explicit frame_cursor(const void* record) noexcept {
    read_record(static_cast<const std::uintptr_t*>(record));
  }

  void step(frame_rule rule) noexcept {
    // NOLINTNEXTLINE(performance-no-int-to-ptr)
    const auto* pointed_to = reinterpret_cast<const std::uintptr_t*>(frame_pointer_);
    if (rule.how == frame_rule::from_record) return read_record(pointed_to);
    if (rule.how == frame_rule::from_frame_pointer) top_ = pointed_to;
    top_ += rule.frame_words;
    if (rule.saved_pointer_words != 0) frame_pointer_ = *(top_ - rule.saved_pointer_words);
    return_address = top_[-1];
  }

  std::uintptr_t return_address = 0;

 private:
  void read_record(const std::uintptr_t* record) noexcept {
    frame_pointer_ = record[0];
    top_ = record + 2;
    return_address = record[1];
#if defined(__aarch64__)
    // xpaclri takes off a signature, and does nothing on a processor that has none.
    __asm__("mov x30, %0; hint 7; mov %0, x30" : "+r"(return_address) : : "x30");
#endif
  }

  std::uintptr_t frame_pointer_ = 0;
  const std::uintptr_t* top_ = nullptr;
};

}  // namespace hardcap::tool
