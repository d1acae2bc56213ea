// Why an allocation was refused, and who gets to know.
#pragma once

#include <cstddef>
#include <new>
#include <stdexcept>

#include <hardcap/base/text.hpp>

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
class allocation_failure : public std::bad_alloc {
 public:
  allocation_failure(failure_reason reason, const detail::text& message, std::size_t bytes = 0,
                     std::size_t alignment = 0) noexcept
      : reason_{reason}, bytes_{bytes}, alignment_{alignment}, message_{message} {}

  failure_reason reason() const noexcept { return reason_; }
  std::size_t bytes() const noexcept { return bytes_; }
  std::size_t alignment() const noexcept { return alignment_; }
  const char* what() const noexcept override { return message_.c_str(); }

 private:
  failure_reason reason_;
  std::size_t bytes_;
  std::size_t alignment_;
  detail::text message_;
};

/// Sees each refusal and violation, on the failing thread, before anything else is done about it.
/// It must not throw. A failure inside the handler does not call it again.
using failure_handler = void (*)(const allocation_failure&);

/// Installs the process-wide handler, or none, and returns the previous one. Thread-safe.
failure_handler set_failure_handler(failure_handler handler) noexcept;

namespace detail {

void call_failure_handler(const allocation_failure& failure) noexcept;
// If the handler itself has failed, this also gives the failure that it was called for.
[[noreturn]] void abort_after_handler(const text& message, const incident& cause) noexcept;

enum class misuse {
  foreign_pointer,
  interior_pointer,
  double_free,
  not_live,
  overrun,
  damaged_free_block
};
// `name` is that of the resource, or null. Not inlined, or under link-time optimisation each
// flattened caller would get a copy of the whole reporter.
[[noreturn, gnu::cold, gnu::noinline]] void abort_on(misuse kind, const void* pointer,
                                                     const char* name) noexcept;

// False while this thread builds the heap that an exception would come from.
bool may_throw() noexcept;

// Inline, so that it follows the exception setting of the user's code.
[[noreturn, gnu::cold]] inline void reject_argument(const text& message) {
#if defined(__cpp_exceptions)
  if (may_throw()) throw std::invalid_argument{message.c_str()};
#endif
  abort_with(message, {"bad argument"});
}

}  // namespace detail
}  // namespace hardcap
