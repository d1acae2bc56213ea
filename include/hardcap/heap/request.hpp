// A request may pass through several layers, such as the global heap, a debug wrapper and a pool,
// and some of them hold a mutex meanwhile. The failure handler, a report or an exception may
// allocate, so none of that may happen under a mutex, or more than once.
//
// So the layers only write into the request what became of it. The outermost one then acts on that.
#pragma once

#include <array>
#include <cstring>

#include <hardcap/core/failure.hpp>
#include <hardcap/process/state.hpp>

namespace hardcap::detail {

// Who is asking, which decides whether a refusal counts.
enum class purpose : unsigned char {
  // The program.
  call,
  // A caller that has another way to go on, such as the debug heap or a shrinking realloc. A
  // refusal is then not counted.
  trial,
  // A trial whose other way is better than a block of a larger size class, so it must not spill.
  trial_in_own_class
};

// What became of a request.
struct request_outcome {
  // Whether the refusal is a matter of permission, which freeing memory would not change.
  bool is_violation() const noexcept {
    return reason == failure_reason::locked || reason == failure_reason::forbidden;
  }

  failure_reason reason{};
  // The request is a violation, which on_violation::report let through.
  bool is_tolerated = false;
  // An outer layer has counted the violation, so inner layers must not count it again.
  bool is_counted = false;
  // The refusal ends the program.
  bool is_fatal = false;
  // The message: a wording(), and the figures to put into it. The text is put together only if
  // someone reads it.
  const char* cause = nullptr;
  std::array<std::size_t, 2> figures{};
  // The name of the innermost named resource that refused or tolerated the request.
  const char* source = nullptr;
};

constexpr const char* locked_wording() noexcept {
  return wording("E10",
                 "the resource is locked. Allocate before lock(), or from another resource.");
}

struct request {
  // Notes a refusal. It returns null, so that a heap can write `return wanted.refuse(...)`.
  std::nullptr_t refuse(failure_reason reason, const char* cause, std::size_t first = 0,
                        std::size_t second = 0) noexcept {
    outcome.reason = reason;
    outcome.cause = cause;
    outcome.figures = {first, second};
    return nullptr;
  }

  std::size_t bytes;
  std::size_t alignment;
  // The return address of the user's call, for a report.
  const void* caller = nullptr;
  purpose why = purpose::call;
  request_outcome outcome{};
};

// A request to resize `block`. The inherited `bytes` is the new size.
struct resize_request : request {
  void* block;
  std::size_t old_bytes;
  bool may_move = true;
  bool zero_tail = false;
  // Asks that a block which shrinks moves to a smaller size class, if there is one.
  bool wants_best_fit = false;
  // Set by a heap that has enough free memory, but not next to the block.
  bool is_hemmed_in = false;
  // How many of the old bytes keep their values. A heap lowers it if the block had fewer.
  std::size_t kept = block == nullptr ? 0 : old_bytes < bytes ? old_bytes : bytes;
};

// memmove, for a resize. Every heap's virtual table leads here, which would put memmove into
// firmware that never resizes. So it is linked on demand, by access::reallocate().
inline void copy_overlapping(void* to, const void* from, std::size_t bytes) noexcept {
  std::memmove(to, from, bytes);
}
using byte_mover = linked_on_demand<&copy_overlapping>;

[[gnu::noinline]] incident incident_of(const request& refused) noexcept;
[[noreturn]] void abort_with(const request& refused) noexcept;

// Calls the failure handler, unless there is none or this thread is already inside it. Callers use
// tell_handler(), which keeps this out of firmware that never sets a handler.
[[gnu::noinline]] void call_handler(failure_reason reason, const incident& subject,
                                    std::size_t alignment) noexcept;
inline void tell_handler(failure_reason reason, const incident& subject,
                         std::size_t alignment) noexcept {
  if (const auto call = linked_on_demand<&call_handler>::find()) call(reason, subject, alignment);
}

// Tells the handler of a violation, and then aborts or reports.
void react(failure_reason reason, incident& subject, std::size_t alignment, bool aborts) noexcept;

// Calls the handler, reports and aborts, as the outcome of a refused or tolerated request demands.
void act_on_outcome(const request& wanted, bool is_refused) noexcept;

// The outermost layer's last step: acts on the outcome if there is anything to do, and returns
// `result`.
[[gnu::always_inline]] inline void* finish_request(const request& wanted, void* result) noexcept {
  const request_outcome& outcome = wanted.outcome;
  // A refusal with no handler should be as fast as a success. Relaxed: call_handler() loads the
  // handler again, with acquire, before calling it.
  if (HARDCAP_DETAIL_UNLIKELY(result == nullptr || outcome.is_tolerated) &&
      (outcome.is_tolerated || outcome.is_fatal ||
       this_process().handler.load(std::memory_order_relaxed) != nullptr)) {
    act_on_outcome(wanted, result == nullptr);
  }
  return result;
}

// Throws allocation_failure, or aborts where exceptions are off. It is in a header so that the
// user's compiler flags decide which.
[[noreturn, gnu::cold, gnu::noinline]] inline void raise(const request& refused) {
#if defined(__cpp_exceptions)
  throw allocation_failure{refused.outcome.reason, incident_of(refused), refused.alignment};
#else
  abort_with(refused);
#endif
}

}  // namespace hardcap::detail
