// Bad pointers and bad arguments.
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

// The last two are as in an incident.
[[noreturn, gnu::cold, gnu::noinline]] void abort_on(misuse kind, const void* pointer,
                                                     const char* name, const void* caller) noexcept;

// False while this thread builds the heap that an exception would come from.
bool may_throw() noexcept;

// Inline, so that it follows the exception setting of the user's code.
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
