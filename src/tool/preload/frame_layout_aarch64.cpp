// Finds a frame's layout on AArch64. Processors other than x86-64 and AArch64 get an empty version,
// which leaves all their frames to libgcc.
#if !defined(__x86_64__)

#include <unwind.h>

#include "frame_layout.hpp"

namespace hardcap::tool {

#if defined(__aarch64__)

// The unwind table does not say whether the frame pointer points at a frame record. But the address
// is usually on the current stack, so we can find out by experiment: let libgcc unwind past that
// frame, and check whether following the frame pointer would have given the same caller.
void find_frame_layout(std::uintptr_t address, unwind_rule& rule) noexcept {
  struct trial {
    std::uintptr_t address;
    unwind_rule& rule;
    bool has_found_frame;
    std::uintptr_t stack_pointer;
    std::uintptr_t frame_pointer;
  } progress{address, rule, false, 0, 0};
  _Unwind_Backtrace(
      [](_Unwind_Context* context, void* argument) {
        trial& own = *static_cast<trial*>(argument);
        const std::uintptr_t found = _Unwind_GetIP(context);
        const std::uintptr_t frame_pointer = _Unwind_GetGR(context, 29);
        if (!own.has_found_frame) {
          own.has_found_frame = found == own.address;
          own.stack_pointer = _Unwind_GetCFA(context);
          own.frame_pointer = frame_pointer;
          return _URC_NO_REASON;
        }
        // NOLINTNEXTLINE(performance-no-int-to-ptr)
        const auto* record = reinterpret_cast<const std::uintptr_t*>(own.frame_pointer);
        if (found == 0) {
          own.rule.layout = unwind_rule::outermost;
        } else if (own.stack_pointer <= own.frame_pointer &&
                   own.frame_pointer + 16 <= _Unwind_GetCFA(context) &&
                   record[0] == frame_pointer && frame_cursor{record}.return_address == found) {
          own.rule.layout = unwind_rule::from_frame_record;
        }
        return _URC_END_OF_STACK;
      },
      &progress);
}

#else
void find_frame_layout(std::uintptr_t /*address*/, unwind_rule& /*rule*/) noexcept {}
#endif

}  // namespace hardcap::tool

#endif
