// Where hardcap's messages go.
#pragma once

#include <string_view>

namespace hardcap {

/// Receives one whole message of one or more lines, each ending in a newline. Any thread may call
/// it, inside an allocation too, so it should neither wait nor allocate. It must not throw.
using report_sink = void (*)(std::string_view message);

/// Installs the process-wide sink, and returns the previous one. Null is standard error.
/// A sink gets the backtraces of `report` mode from flush_reports(), and at exit. Thread-safe.
report_sink set_report_sink(report_sink sink) noexcept;

/// A sink that silences hardcap.
void discard_reports(std::string_view message) noexcept;

/// Delivers the backtraces of `report` mode that are still to come, and returns when that is done.
/// It waits for names, so call it from a thread that may wait. Thread-safe.
void flush_reports() noexcept;

}  // namespace hardcap
