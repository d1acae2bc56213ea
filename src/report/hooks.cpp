// Installs the program's failure handler and report sink. A program that sets neither does not link
// this file.
#include <hardcap/core/reports.hpp>
#include <hardcap/heap/request.hpp>
#include <hardcap/process/thread_variable.hpp>

namespace hardcap {

// Both setters store with release, and the callers of the handler and the sink load with acquire.
// So the installed function sees the data that was set up for it.
failure_handler set_failure_handler(failure_handler handler) noexcept {
  detail::link_thread_table_setup();
  detail::linked_on_demand<&detail::call_handler>::link();
  detail::compiler_barrier();
  const failure_handler previous = detail::exchange_in(detail::this_process().handler, handler);
  detail::compiler_barrier();
  return previous;
}

report_sink set_report_sink(report_sink sink) noexcept {
  detail::link_thread_table_setup();
  return detail::exchange_in(detail::this_process().sink, sink);
}

void discard_reports(std::string_view /*message*/) noexcept {}

#if !HARDCAP_DETAIL_LOCATED
void flush_reports() noexcept {}
#endif

}  // namespace hardcap
