// Where hardcap's messages go.
#pragma once

#include <string_view>

namespace hardcap {

/// A function that receives hardcap's reports in place of standard error. Each call brings one
/// whole message of one or more lines, each ending in a newline. Any thread may call it, even from
/// inside an allocation, so it should neither wait nor allocate. It must not throw.
using report_sink = void (*)(std::string_view message);

/// Installs the process's one report sink, and returns the previous one. Null means standard
/// error. Under `on_violation::report`, a sink gets the backtraces later than the violations: from
/// `flush_reports()`, and at exit.
///
/// Failure: none. Cost: constant. Threads: any.
report_sink set_report_sink(report_sink sink) noexcept;

/// A report sink that drops each message: `set_report_sink(discard_reports)` silences hardcap.
///
/// Failure: none. Cost: constant. Threads: any.
void discard_reports(std::string_view message) noexcept;

/// Delivers the backtraces that `on_violation::report` has collected but not yet printed.
///
/// Failure: none; a frame whose name cannot be found is printed as an address.
/// Cost: it blocks while a helper process looks up the names.
/// Threads: any that may wait, so no real-time thread.
void flush_reports() noexcept;

}  // namespace hardcap
