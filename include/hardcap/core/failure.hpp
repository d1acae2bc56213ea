// Why an allocation was refused, and who gets to know.
#pragma once

#include <array>
#include <cstddef>
#include <new>

#include <hardcap/base/on_demand.hpp>
#include <hardcap/report/incident.hpp>

namespace hardcap {

/// What an allocation on a locked resource, or in a forbidding scope, leads to.
enum class on_violation { abort, throw_error, report };

enum class failure_reason {
  too_large,
  over_aligned,
  exhausted,
  fragmented,
  locked,
  forbidden,
  injected
};

/// A refused allocation. It holds its own message, so it allocates nothing.
class HARDCAP_DETAIL_LEVEL_TAG allocation_failure
    : public std::bad_alloc HARDCAP_DETAIL_AND_DELETABLE {
 public:
  allocation_failure(failure_reason reason, const detail::incident& cause,
                     std::size_t alignment) noexcept
      : reason_{reason}, bytes_{cause.bytes}, alignment_{alignment}, caller_{cause.caller} {
    describe(cause, message_.data(), message_.size());
  }

  failure_reason reason() const noexcept { return reason_; }
  std::size_t bytes() const noexcept { return bytes_; }
  std::size_t alignment() const noexcept { return alignment_; }
  /// The return address of the refused call. Null on WebAssembly.
  const void* caller() const noexcept { return caller_; }
  const char* what() const noexcept override { return message_.data(); }

 private:
  failure_reason reason_;
  std::size_t bytes_;
  std::size_t alignment_;
  const void* caller_;
  std::array<char, detail::message_capacity> message_{};
};

/// Sees each refusal and violation, on the failing thread, before anything else is done about it.
/// It must not throw. A failure inside the handler does not call it again.
using failure_handler = void (*)(const allocation_failure&);

/// Installs the process-wide handler, or none, and returns the previous one. Thread-safe.
failure_handler set_failure_handler(failure_handler handler) noexcept;

}  // namespace hardcap
