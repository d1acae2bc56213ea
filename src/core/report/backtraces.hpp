// What the rest of the library needs of this folder. Only Linux has backtraces.
#pragma once

#include <hardcap/base/text.hpp>

namespace hardcap::detail {

void write_to_standard_error(std::string_view lines) noexcept;

#if defined(__linux__)
// Finds the names on this thread.
void print_backtrace(const incident& cause) noexcept;
// The counts of `report` mode, if it has seen anything.
void print_report_summary() noexcept;
#else
inline void print_backtrace(const incident& /*cause*/) noexcept {}
#endif

}  // namespace hardcap::detail
