// Stacks as text.
#pragma once

#include <hardcap/platform/system.hpp>

#include "../../platform/linux/system.hpp"
#include "../report.hpp"
#include "namer.hpp"

namespace hardcap::detail {

// Where a stack is in the user's code, or else the next best place.
struct users_site {
  // "file:line", or "module+0x1a2b".
  text place;
  // " in step()", or nothing.
  text function;
};

users_site find_users_site(const namer& names, const known_stack& stack) noexcept;

// Adds to the namer's page the numbered frames, and then a line that an editor can follow.
void write_backtrace(namer& names, const known_stack& stack, incident::kind what, std::size_t bytes,
                     const thread_label& thread) noexcept;

// A namer for one report. Keeps errno, and defers cancellation.
class report_scratch {
  errno_keeper kept_;
  cancellation_deferred uninterrupted_;

 public:
  ~report_scratch() {
    if (names != nullptr) names->destroy();
  }

  // False if there was no memory.
  explicit operator bool() const noexcept { return names != nullptr; }

  namer* const names = namer::create();
};

}  // namespace hardcap::detail
