// The functions that the files of src/report share.
#pragma once

#include <string_view>

#include <hardcap/report/incident.hpp>

namespace hardcap::detail {

// Sends whole lines to the report sink, or to standard error if there is none. Keeps errno.
void deliver(const char* lines, std::size_t size) noexcept;
inline void deliver(std::string_view lines) noexcept { deliver(lines.data(), lines.size()); }

// Prints one line: the incident's message, the caller's address and `note`.
void print_message(const incident& subject, const char* note = "") noexcept;

#if HARDCAP_DETAIL_LOCATED
// Takes this thread's stack, waits until it has been symbolized, and prints it.
void print_backtrace(const incident& subject) noexcept;
// Prints the message and queues a backtrace if this thread's stack is new. Otherwise it only counts
// the incident. See located/report_table.cpp.
void print_once_for_each_stack(const incident& subject) noexcept;
#endif

}  // namespace hardcap::detail
