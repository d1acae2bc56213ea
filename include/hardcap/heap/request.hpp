// One call on its way through the layers: what it asks for, why, and what they answer.
#pragma once

#include <array>
#include <cstring>

#include <hardcap/core/failure.hpp>
#include <hardcap/process/state.hpp>

namespace hardcap::detail {

enum class purpose : unsigned char {
  call,
  // The asker has another way to go on, so a refusal is not counted.
  trial,
  // The same, and that way is better than a block of a larger size class.
  trial_in_own_class
};

// The layers only note what is to be done. The outermost one does it, when no mutex is held.
struct request_outcome {
  // Whether the refusal is a matter of permission, which freeing memory would not change.
  bool is_violation() const noexcept {
    return reason == failure_reason::locked || reason == failure_reason::forbidden;
  }

  failure_reason reason{};
  // A lock in `report` mode let it pass.
  bool is_tolerated = false;
  // A layer that counts for those below it has counted that violation.
  bool is_counted = false;
  // The refusal ends the program.
  bool is_fatal = false;
  // A wording(). The text is only put together if someone reads it.
  const char* cause = nullptr;
  std::array<std::size_t, 2> figures{};
  // The name of the innermost resource that has one, among those that refused or tolerated it.
  const char* source = nullptr;
};

constexpr const char* locked_wording() noexcept {
  return wording("E10",
                 "the resource is locked. Allocate before lock(), or from another resource.");
}

struct request {
  std::nullptr_t refuse(failure_reason reason, const char* cause, std::size_t first = 0,
                        std::size_t second = 0) noexcept {
    outcome.reason = reason;
    outcome.cause = cause;
    outcome.figures = {first, second};
    return nullptr;
  }

  std::size_t bytes;
  std::size_t alignment;
  // As in an incident.
  const void* caller = nullptr;
  purpose why = purpose::call;
  request_outcome outcome{};
};

// The request is for the new size.
struct resize_request : request {
  void* block;
  std::size_t old_bytes;
  bool may_move = true;
  bool zero_tail = false;
  // Do not stay in a size class that is too large.
  bool wants_best_fit = false;
  // Set by a heap that has the room, but not next to the block.
  bool is_hemmed_in = false;
  // How many of the old bytes stay. A heap lowers it if the block had fewer.
  std::size_t kept = block == nullptr ? 0 : old_bytes < bytes ? old_bytes : bytes;
};

// memmove, for a resize. Every heap's virtual table leads here, but not every image resizes: so
// access::reallocate() links it.
inline void copy_overlapping(void* to, const void* from, std::size_t bytes) noexcept {
  std::memmove(to, from, bytes);
}
using byte_mover = linked_on_demand<&copy_overlapping>;

[[gnu::noinline]] incident incident_of(const request& refused) noexcept;
[[noreturn]] void abort_with(const request& refused) noexcept;

// Does nothing if there is no handler, or if this thread is in it.
[[gnu::noinline]] void call_handler(failure_reason reason, const incident& subject,
                                    std::size_t alignment) noexcept;
inline void tell_handler(failure_reason reason, const incident& subject,
                         std::size_t alignment) noexcept {
  if (const auto call = linked_on_demand<&call_handler>::find()) call(reason, subject, alignment);
}

// Tells the handler of a violation, and then aborts or reports.
void react(failure_reason reason, incident& subject, std::size_t alignment, bool aborts) noexcept;

// Does what the layers noted in a request that was refused or tolerated.
void act_on_outcome(const request& wanted, bool is_refused) noexcept;

// Passes `result` through. For the outermost layer, which alone reports, calls the failure handler
// or aborts.
[[gnu::always_inline]] inline void* finish_request(const request& wanted, void* result) noexcept {
  const request_outcome& outcome = wanted.outcome;
  // A refusal that nobody hears of should be as quick as a success. Relaxed: nothing is called yet.
  if (HARDCAP_DETAIL_UNLIKELY(result == nullptr || outcome.is_tolerated) &&
      (outcome.is_tolerated || outcome.is_fatal ||
       this_process().handler.load(std::memory_order_relaxed) != nullptr)) {
    act_on_outcome(wanted, result == nullptr);
  }
  return result;
}

// Inline, so that it follows the exception setting of the user's code.
[[noreturn, gnu::cold, gnu::noinline]] inline void raise(const request& refused) {
#if defined(__cpp_exceptions)
  throw allocation_failure{refused.outcome.reason, incident_of(refused), refused.alignment};
#else
  abort_with(refused);
#endif
}

}  // namespace hardcap::detail
