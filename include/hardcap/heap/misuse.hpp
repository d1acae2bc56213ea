// What a heap does about the program's mistakes: it aborts on a bad pointer, and throws on a bad
// argument to a constructor.
#pragma once

#include <stdexcept>

#include <hardcap/report/incident.hpp>

namespace hardcap::detail {

enum class misuse {
  foreign_pointer,
  interior_pointer,
  double_free,
  not_live,
  overrun,
  damaged_free_block
};

[[gnu::always_inline]] constexpr const char* wording_of(misuse kind) noexcept {
  switch (kind) {
    case misuse::foreign_pointer:
      return wording(
          "E40 @",
          "@ is a foreign pointer: it is not from this resource. Free it where it came from.");
    case misuse::interior_pointer:
      return wording("E41 @",
                     "@ is an interior pointer. Pass the address that the allocation returned.");
    case misuse::double_free:
      return wording("E42 @", "@ is already free: a double free, or a use after free.");
    case misuse::not_live:
      return wording("E43 @",
                     "@ is not a live block: a double free, or a foreign or interior pointer.");
    case misuse::overrun:
      return wording("E44 @",
                     "@ borders on a damaged header. Look for a write beyond the end of a block.");
    case misuse::damaged_free_block:
      break;
  }
  return wording("E45 @", "@ was written to after it was freed, and the free list is damaged.");
}

// Reports a bad pointer and aborts. `name` is the resource's, and `caller` the return address of
// the user's call; either may be null. In the child of a fork it first names another possible
// cause, which heap_mutex explains.
[[noreturn, gnu::cold, gnu::noinline]] void abort_on(misuse kind, const void* pointer,
                                                     const char* name, const void* caller) noexcept;

// The form for pools. The caller passes a wording_of(), so the program links only the messages that
// it can print. A fork cannot damage a pool, so this form says nothing about forks.
[[noreturn, gnu::cold, gnu::noinline]] void abort_on(const char* pattern, const void* pointer,
                                                     const char* name, const void* caller) noexcept;

// False while this thread constructs the global heap, from which the exception would be allocated.
bool may_throw() noexcept;

// Throws std::invalid_argument, or aborts if it cannot. It is in a header so that the user's
// compiler flags decide whether there are exceptions.
[[noreturn, gnu::cold, gnu::noinline]] inline void reject_argument(const char* pattern,
                                                                   const void* caller,
                                                                   std::size_t first = 0,
                                                                   std::size_t second = 0) {
  incident subject{pattern, caller, {first, second}, incident::kind::bad_argument};
#if defined(__cpp_exceptions)
  if (std::array<char, message_capacity> message; may_throw()) {
    describe(subject, message.data(), message.size());
    throw std::invalid_argument{message.data()};
  }
#endif
  abort_with(subject);
}

}  // namespace hardcap::detail
