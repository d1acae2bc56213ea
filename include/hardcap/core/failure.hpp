// Why an allocation was refused, and who gets to know.
#pragma once

#include <array>
#include <cstddef>
#include <new>

#include <hardcap/base/on_demand.hpp>
#include <hardcap/report/incident.hpp>

namespace hardcap {

/// What happens on a violation: an allocation after `lock()`, or in a `forbid_allocation` scope.
enum class on_violation {
  /// Print a report that names the caller, and call `std::abort`.
  abort,
  /// Refuse the request: `allocate` throws `allocation_failure`, and the `try_` functions return
  /// null.
  throw_error,
  /// Print a report, count the violation, and serve the request all the same.
  report
};

/// Why a request was refused.
enum class failure_reason {
  /// The resource could not serve this size even if it were empty, or a block that may not move
  /// cannot be resized where it is.
  too_large,
  /// The resource cannot give this alignment, or the alignment is not a power of two.
  over_aligned,
  /// Too little memory is free.
  exhausted,
  /// Enough memory is free, but not in one piece.
  fragmented,
  /// The resource is locked.
  locked,
  /// The thread is in a `forbid_allocation` scope.
  forbidden,
  /// A `failure_plan` chose this request to fail.
  injected
};

/// The `std::bad_alloc` that a resource throws when it refuses a request. It says why, and what to
/// change. The failure handler gets one too.
///
/// Failure: none; the message is inside the object, so it allocates nothing.
/// Cost: a few hundred bytes, most of them the message.
/// Threads: any may read it.
///
/// @code
/// hardcap::bounded_block_resource<8, 64> pool;
/// try {
///   static_cast<void>(pool.allocate(96));
/// } catch (const hardcap::allocation_failure& failure) {
///   assert(failure.reason() == hardcap::failure_reason::too_large);
/// }
/// @endcode
class HARDCAP_DETAIL_LEVEL_TAG allocation_failure
    : public std::bad_alloc HARDCAP_DETAIL_AND_DELETABLE {
 public:
  // Only the library constructs one.
  allocation_failure(failure_reason reason, const detail::incident& cause,
                     std::size_t alignment) noexcept
      : reason_{reason}, bytes_{cause.bytes}, alignment_{alignment}, caller_{cause.caller} {
    describe(cause, message_.data(), message_.size());
  }

  /// Why the request was refused.
  ///
  /// Failure: none. Cost: constant. Threads: any.
  failure_reason reason() const noexcept { return reason_; }

  /// The size that the refused request asked for.
  ///
  /// Failure: none. Cost: constant. Threads: any.
  std::size_t bytes() const noexcept { return bytes_; }

  /// The alignment that the refused request asked for.
  ///
  /// Failure: none. Cost: constant. Threads: any.
  std::size_t alignment() const noexcept { return alignment_; }

  /// The return address of the refused call. Null on WebAssembly.
  ///
  /// Failure: none. Cost: constant. Threads: any.
  const void* caller() const noexcept { return caller_; }

  /// The message: what was asked for, why it was refused, and what to change.
  ///
  /// Failure: none. Cost: constant. Threads: any.
  const char* what() const noexcept override { return message_.data(); }

 private:
  failure_reason reason_;
  std::size_t bytes_;
  std::size_t alignment_;
  const void* caller_;
  std::array<char, detail::message_capacity> message_{};
};

/// A function that sees each refusal and violation of every resource. It runs on the failing
/// thread, before any report, abort or exception, and may use any resource. It must not throw. A
/// failure inside the handler does not call it again.
using failure_handler = void (*)(const allocation_failure&);

/// Installs the process's one failure handler, and returns the previous one. Null removes it.
///
/// Failure: none. Cost: constant. Threads: any.
///
/// @code
/// static int refusals = 0;
/// hardcap::set_failure_handler([](const hardcap::allocation_failure&) { ++refusals; });
/// hardcap::bounded_block_resource<8, 64> pool;
/// assert(pool.try_allocate(96) == nullptr && refusals == 1);
/// @endcode
failure_handler set_failure_handler(failure_handler handler) noexcept;

}  // namespace hardcap
