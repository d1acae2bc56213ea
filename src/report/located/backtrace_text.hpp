// Formats symbolized stacks as text.
#pragma once

#include <hardcap/platform/system.hpp>

#include "../../platform/linux/system.hpp"
#include "../report.hpp"
#include "symbolizer.hpp"

namespace hardcap::detail {

// The one place that a report gives for a stack: the innermost frame in the user's code, or else
// the next best (see rank_as_site()).
struct user_call_site {
  // "file:line", or "module+0x1a2b".
  text place;
  // " in step()", or nothing.
  text function;
};

user_call_site find_user_call_site(const symbolizer& names, const known_stack& stack) noexcept;

// Adds the numbered frames to `names.output`, and then a summary line that starts with the call
// site, so that an editor can jump to it. The stack must have been symbolized.
void write_backtrace(symbolizer& names, const known_stack& stack, incident::kind what,
                     std::size_t bytes, const thread_label& thread) noexcept;

// Owns a symbolizer for the duration of one report. It also keeps errno and defers cancellation.
class report_scratch {
  errno_keeper kept_;
  cancellation_deferred uninterrupted_;

 public:
  ~report_scratch() {
    if (names != nullptr) names->destroy();
  }

  // Returns false if there was no memory for the symbolizer.
  explicit operator bool() const noexcept { return names != nullptr; }

  symbolizer* const names = symbolizer::create();
};

}  // namespace hardcap::detail
