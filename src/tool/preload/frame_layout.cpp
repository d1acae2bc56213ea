#include "frame_layout.hpp"

#include <unwind.h>

#include <array>

namespace hardcap::tool {

#if defined(__x86_64__) && defined(HARDCAP_HAS_FRAME_STATE_FOR)

// libgcc's oldest interface, whose layout is frozen. Registers have their DWARF numbers.
struct frame_state {
  static constexpr unsigned frame_pointer = 6;
  static constexpr unsigned stack_pointer = 7;
  static constexpr unsigned return_address = 16;
  enum saving : char { unsaved, at_offset, first_undefined = 6 };

  void* unused_frame;
  void* unused_handler;
  long frame_offset;
  long unused_arguments;
  std::array<long, 18> offsets;
  unsigned short frame_register;
  unsigned short unused_column;
  std::array<char, 18> saved;
};

// NOLINTNEXTLINE(bugprone-reserved-identifier)
extern "C" frame_state* __frame_state_for(std::uintptr_t call, frame_state* result);
// NOLINTNEXTLINE(bugprone-reserved-identifier)
extern "C" const void* _Unwind_Find_FDE(std::uintptr_t call, void* bases);

void learn_layout(std::uintptr_t address, frame_rule& rule) noexcept {
  std::array<void*, 3> bases{};
  if (_Unwind_Find_FDE(address - 1, bases.data()) == nullptr) rule.how = frame_rule::no_table;
  frame_state state{};
  if (rule.how == frame_rule::no_table || __frame_state_for(address - 1, &state) == nullptr) return;
  const char pointer = state.saved[frame_state::frame_pointer];
  const auto frame = static_cast<std::uint64_t>(state.frame_offset);
  const auto saved = static_cast<std::uint64_t>(
      pointer == frame_state::at_offset ? -state.offsets[frame_state::frame_pointer] : 0);
  rule.frame_words = frame / 8 % (1U << 17U);
  rule.saved_pointer_words = saved / 8 % (1U << 4U);
  if (state.saved[frame_state::return_address] >= frame_state::first_undefined) {
    rule.how = frame_rule::outermost;
  } else if (state.saved[frame_state::return_address] != frame_state::at_offset ||
             state.offsets[frame_state::return_address] != -8 || pointer > frame_state::at_offset ||
             state.saved[frame_state::stack_pointer] != frame_state::unsaved ||
             rule.frame_words * 8U != frame || rule.saved_pointer_words * 8U != saved) {
    rule.how = frame_rule::unusual;
  } else if (state.frame_register == frame_state::stack_pointer) {
    rule.how = frame_rule::from_stack_pointer;
  } else if (state.frame_register == frame_state::frame_pointer) {
    rule.how = frame_rule::from_frame_pointer;
  }
}

#elif defined(__aarch64__)

// libgcc has no such interface here. But the address is mostly on this very stack, so we watch
// libgcc step past it, and see whether the frame's record would have led to the same place.
void learn_layout(std::uintptr_t address, frame_rule& rule) noexcept {
  struct trial {
    std::uintptr_t address;
    frame_rule& rule;
    bool is_met;
    std::uintptr_t stack_pointer;
    std::uintptr_t frame_pointer;
  } progress{address, rule, false, 0, 0};
  _Unwind_Backtrace(
      [](_Unwind_Context* context, void* argument) {
        trial& own = *static_cast<trial*>(argument);
        const std::uintptr_t found = _Unwind_GetIP(context);
        const std::uintptr_t frame_pointer = _Unwind_GetGR(context, 29);
        if (!own.is_met) {
          own.is_met = found == own.address;
          own.stack_pointer = _Unwind_GetCFA(context);
          own.frame_pointer = frame_pointer;
          return _URC_NO_REASON;
        }
        // NOLINTNEXTLINE(performance-no-int-to-ptr)
        const auto* record = reinterpret_cast<const std::uintptr_t*>(own.frame_pointer);
        if (found == 0) {
          own.rule.how = frame_rule::outermost;
        } else if (own.stack_pointer <= own.frame_pointer &&
                   own.frame_pointer + 16 <= _Unwind_GetCFA(context) &&
                   record[0] == frame_pointer && frame_cursor{record}.return_address == found) {
          own.rule.how = frame_rule::from_record;
        }
        return _URC_END_OF_STACK;
      },
      &progress);
}

#else
void learn_layout(std::uintptr_t /*address*/, frame_rule& /*rule*/) noexcept {}
#endif

}  // namespace hardcap::tool
