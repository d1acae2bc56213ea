// Why an allocation was refused, and who gets to know.
#pragma once

#include <array>
#include <cstddef>
#include <new>
#include <stdexcept>

#include <hardcap/core/text.hpp>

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

namespace detail {

// One allocation on its way through the layers. The layer that refuses it says why.
struct request {
  std::size_t bytes;
  std::size_t alignment;
  // The caller has another way to go on, so a refusal is not counted.
  bool tentative = false;
  // When resizing: move rather than stay in a size class that is too large.
  bool wants_best_fit = false;
  // The caller can free blocks, and would rather do so than take one of a larger class.
  bool avoids_spilling = false;
  // A resize that may not move. Its refusal does not mean that memory has run out.
  bool must_stay = false;
  // The alignment need not be a power of two.
  bool any_alignment = false;

  // The layers only note what is to be done. The outermost one does it, when no mutex is held.
  //
  // A lock in `report` mode let it pass.
  bool is_tolerated = false;
  // A layer that counts for those below it has counted that violation.
  bool is_counted = false;
  // The refusal ends the program.
  bool is_fatal = false;
  // The same live blocks, placed otherwise, might have left room.
  bool is_unlucky = false;

  failure_reason reason = failure_reason::exhausted;
  // Each '%' stands for the next figure. The text is only put together if someone reads it.
  const char* cause = "";
  std::array<std::size_t, 2> figures{};
  // The name of the innermost resource that has one, among those that refused or tolerated it.
  const char* source = nullptr;
  // Set if this stands for a forbidden free.
  const void* being_freed = nullptr;
  // The return address of the call to `new` or malloc, if it was one.
  const void* caller = nullptr;

  std::nullptr_t refuse(failure_reason why, const char* explanation, std::size_t first = 0,
                        std::size_t second = 0) noexcept {
    reason = why;
    cause = explanation;
    figures = {first, second};
    return nullptr;
  }

  std::nullptr_t refuse_as_locked() noexcept {
    return refuse(failure_reason::locked,
                  "the resource is locked. Allocate before lock(), or from another resource.");
  }

  // Whether the refusal is a matter of permission, which freeing memory would not change.
  bool is_violation() const noexcept {
    return reason == failure_reason::locked || reason == failure_reason::forbidden;
  }
};

text describe(const request& refused) noexcept;

}  // namespace detail

/// A refused allocation. It holds its own message, so it allocates nothing.
class allocation_failure : public std::bad_alloc {
 public:
  explicit allocation_failure(const detail::request& refused) noexcept
      : reason_{refused.reason},
        bytes_{refused.bytes},
        alignment_{refused.alignment},
        message_{describe(refused)} {}

  allocation_failure(failure_reason reason, const detail::text& message) noexcept
      : reason_{reason}, bytes_{0}, alignment_{0}, message_{message} {}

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
// Does what the layers noted in a request that was refused or tolerated.
void announce(const request& wanted, bool is_refused) noexcept;
[[noreturn]] void abort_with(const request& refused) noexcept;

// Carries out the reaction to a violation that `refused` describes. True: serve it all the same.
bool tolerate(const request& refused, on_violation reaction) noexcept;

enum class misuse {
  foreign_pointer,
  interior_pointer,
  double_free,
  not_live,
  overrun,
  damaged_free_block
};
// `name` is that of the resource, or null.
[[noreturn, gnu::cold]] void abort_on(misuse kind, const void* pointer, const char* name) noexcept;

// An exception would need that very heap.
bool is_building_global_heap() noexcept;

// These are inline so that they follow the exception setting of the user's code.
[[noreturn, gnu::cold, gnu::noinline]] inline void raise(const request& refused) {
#if defined(__cpp_exceptions)
  throw allocation_failure{refused};
#else
  abort_with(refused);
#endif
}

[[noreturn, gnu::cold]] inline void reject_argument(const text& message) {
#if defined(__cpp_exceptions)
  if (!is_building_global_heap()) throw std::invalid_argument{message.c_str()};
#endif
  abort_with(message, {"bad argument"});
}

}  // namespace detail
}  // namespace hardcap
