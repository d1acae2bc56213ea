// debug_resource: the public class over debug_heap.
#pragma once

#include <hardcap/debug/debug_heap.hpp>
#include <hardcap/debug/environment.hpp>

namespace hardcap {

/// A wrapper that finds memory bugs in the use of another resource, its upstream, and that can make
/// allocations fail on purpose.
///
/// It fills fresh memory with 0xCC and freed memory with 0xDD. It detects overruns, a wrong size or
/// alignment at a free, double frees and, with `debug_options::quarantine_blocks`, writes after
/// free. Its destructor reports leaks, but does not abort for them. Its records lie outside the
/// blocks, so a pool still serves N blocks of S bytes. The object takes about 340 KB.
///
/// Failure: refuses what the upstream refuses, and what the `failure_plan` names. Beyond 6,144 live
/// blocks it needs a larger table of records, and refuses if it cannot get one. A pool has no such
/// block, so set `debug_options::overflow_records`. A bug that it detects is reported and, by
/// default, aborts.
/// Cost: the upstream's, plus time linear in the block's size and a few system calls. On Linux, by
/// default, each allocation also records its stack.
/// Threads: any. It calls the upstream under a mutex.
///
/// @code
/// hardcap::bounded_block_resource<16, 64> pool;
/// hardcap::debug_resource debug{&pool};
/// void* block = debug.allocate(10);
/// assert(debug.check());  // nothing has written past the 10 bytes
/// debug.deallocate(block, 10);
/// @endcode
class debug_resource final : public detail::heap_resource<detail::debug_heap> {
 public:
  /// Wraps `source`, which is a pointer to any `std::pmr::memory_resource` and must outlive this
  /// object.
  ///
  /// Failure: aborts if `source` is null or an option is beyond its limit. With
  /// `debug_options::read_environment`, a bad value in a variable ends the program with status 1.
  /// Cost: constant.
  /// Threads: any.
  HARDCAP_DETAIL_INLINE_FOR_REPORTS explicit debug_resource(
      detail::upstream source, const debug_options& options = {}) noexcept
      : heap_resource{std::in_place, source,
                      options.overflow_records != nullptr ? options.overflow_records : source,
                      options} {
    if (!options.read_environment) return;
    inject(detail::plan_from_environment());
    set_abort_on_oom(detail::abort_on_oom_from_environment());
  }

  /// Replaces the failure plan. The next allocation is number 1, and `injected_count()` starts
  /// again from zero. An empty plan, `{}`, turns injection off.
  ///
  /// Failure: aborts if `plan.fail_rate` is not from 0 to 1.
  /// Cost: constant.
  /// Threads: no other call may be in flight.
  HARDCAP_DETAIL_INLINE_FOR_REPORTS void inject(const failure_plan& plan) noexcept {
    heap().injector().set(plan);
  }

  /// Returns how many allocations the current failure plan has made fail.
  ///
  /// Failure: none. Cost: constant. Threads: any.
  std::size_t injected_count() const noexcept { return observed().injector().injected_count(); }

  /// Looks for overruns and writes after free in all live and quarantined blocks, without waiting
  /// for them to be freed. Returns true if it finds none. Each error is found only once.
  ///
  /// Failure: reports each error, and aborts at the first unless `debug_options::abort_on_error` is
  /// false.
  /// Cost: linear in the peak number of blocks, plus the bytes that are watched.
  /// Threads: any.
  [[gnu::noinline]] bool check() noexcept { return heap().check(HARDCAP_DETAIL_CALLER); }

  /// Returns how many errors have been reported without an abort, which happens only if
  /// `debug_options::abort_on_error` is false. Leaks are not counted.
  ///
  /// Failure: none. Cost: constant. Threads: any.
  std::size_t error_count() const noexcept { return observed().error_count(); }

  /// Reports the blocks that are still allocated as leaks, and returns their number. It lists at
  /// most 16 and then a total, on standard error or through the report sink. With `located`
  /// reports, it then lists the source lines that hold the most blocks.
  ///
  /// Failure: none.
  /// Cost: linear in the peak number of blocks, plus looking up the source lines.
  /// Threads: any.
  std::size_t report_leaks() const noexcept { return observed().report_leaks(); }
};

}  // namespace hardcap
