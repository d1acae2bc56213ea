// Also for processors whose frames all go to libgcc.
#if !defined(__x86_64__)

#include <unwind.h>

#include "frame_layout.hpp"

namespace hardcap::tool {

#if defined(__aarch64__)

// The unwind table does not say where the frame pointer points. But the address is mostly on this
// very stack, so we watch libgcc step past it, and see whether the frame's record would have led to
// the same place.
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

#endif
