// What the parts of src/report share.
#pragma once

#include <string_view>

#include <hardcap/report/incident.hpp>

namespace hardcap::detail {

// Sends whole lines to the sink, or else to standard error. Keeps errno.
void deliver(const char* lines, std::size_t size) noexcept;
inline void deliver(std::string_view lines) noexcept { deliver(lines.data(), lines.size()); }

// One line: the message, the caller's address and `note`.
void print_message(const incident& subject, const char* note = "") noexcept;

#if HARDCAP_DETAIL_LOCATED
// Finds the names on this thread.
void print_backtrace(const incident& subject) noexcept;
void print_once_for_each_stack(const incident& subject) noexcept;
#endif

}  // namespace hardcap::detail
