// How the library says that something went wrong.
//
// A resource only fills in an `incident`, which takes a few words of stack, and passes it to
// report() or abort_with(). Formatting, printing and backtraces are in src/report. The build option
// HARDCAP_REPORTS chooses how much of that is compiled in:
//
//   terse    an error code, its numbers and the caller's address
//   plain    a sentence and the caller's address
//   located  also a backtrace with function names and lines (Linux only)
#pragma once

#include <array>
#include <cstddef>

#include <hardcap/base/config.hpp>

#define HARDCAP_DETAIL_LEVEL_terse 1
#define HARDCAP_DETAIL_LEVEL_plain 2
#define HARDCAP_DETAIL_LEVEL_located 3
#define HARDCAP_DETAIL_JOINED(first, second) first##second
#define HARDCAP_DETAIL_LEVEL_OF(name) HARDCAP_DETAIL_JOINED(HARDCAP_DETAIL_LEVEL_, name)
// The install step generates this file, so that installed headers always have the same level as the
// installed library.
#if __has_include("installed_level.hpp")
#include "installed_level.hpp"
#elif defined(HARDCAP_REPORTS)
#define HARDCAP_DETAIL_LEVEL HARDCAP_DETAIL_LEVEL_OF(HARDCAP_REPORTS)
#elif defined(__linux__)
#define HARDCAP_DETAIL_LEVEL HARDCAP_DETAIL_LEVEL_located
#else
#define HARDCAP_DETAIL_LEVEL HARDCAP_DETAIL_LEVEL_plain
#endif
#define HARDCAP_DETAIL_TERSE (HARDCAP_DETAIL_LEVEL == HARDCAP_DETAIL_LEVEL_terse)
#define HARDCAP_DETAIL_LOCATED (HARDCAP_DETAIL_LEVEL == HARDCAP_DETAIL_LEVEL_located)

#if HARDCAP_DETAIL_LEVEL == 0 || (HARDCAP_DETAIL_LOCATED && !defined(__linux__))
#error "hardcap: HARDCAP_REPORTS must be terse, plain, or on Linux located."
#endif

// Marks a public function that is to be inlined into the user's code, so that the address in a
// report is in the user's function and not in ours.
//
// With GCC on x86, forced inlining is an error if the caller has a `target("arch=...")` attribute.
// A `located` build does not force it there, since its backtrace shows the user's line anyway. It
// forbids cloning instead: if GCC inlines only part of a function, its debug information omits the
// caller's line.
#if HARDCAP_DETAIL_LOCATED && !defined(__clang__) && (defined(__x86_64__) || defined(__i386__))
#define HARDCAP_DETAIL_INLINE_FOR_REPORTS [[gnu::noclone]]
#else
#define HARDCAP_DETAIL_INLINE_FOR_REPORTS [[gnu::always_inline]]
#endif

// ABI tags that make the link fail if only one of the program and the library is terse. WORDING_TAG
// goes on a function that every resource calls. LEVEL_TAG goes on allocation_failure, and only in
// firmware, where a terse build makes that class smaller.
#if HARDCAP_DETAIL_TERSE
#define HARDCAP_DETAIL_WORDING_TAG [[gnu::abi_tag("terse")]]
#else
#define HARDCAP_DETAIL_WORDING_TAG
#endif
#if HARDCAP_DETAIL_THREADS
#define HARDCAP_DETAIL_LEVEL_TAG
#else
#define HARDCAP_DETAIL_LEVEL_TAG HARDCAP_DETAIL_WORDING_TAG
#endif

namespace hardcap {
class HARDCAP_DETAIL_LEVEL_TAG allocation_failure;
}

namespace hardcap::detail {

// The size of the buffer for one message, including its terminating zero.
HARDCAP_DETAIL_HIDDEN inline constexpr std::size_t message_capacity = HARDCAP_DETAIL_THREADS ? 384
                                                                      : HARDCAP_DETAIL_TERSE ? 64
                                                                                             : 224;

// Returns the pattern of a message: the short `code` in a terse build, and otherwise the `words`.
// It is always inlined, so that the other string stays out of the binary.
//
// A pattern is a format string whose arguments are called *figures*. Each placeholder takes the
// next figure: '%' prints it in decimal, '@' as an address, and '$' prints the string that it
// points to. doc/resources/codes.md lists every code, and a retired code is never reused.
[[gnu::always_inline]] constexpr const char* wording(const char* code, const char* words) noexcept {
  return HARDCAP_DETAIL_TERSE ? code : words;
}

// The description of something that went wrong. It is not formatted until somebody needs the text.
struct incident {
  // The order matters: is_of_an_allocation() and the names in write_backtrace() depend on it.
  enum class kind : unsigned char {
    error,
    bad_argument,
    bad_pointer,
    damage,
    stray_free,
    stray_allocation,
    failed_allocation
  };

  bool is_of_an_allocation() const noexcept { return what >= kind::stray_allocation; }

  // A result of wording().
  const char* pattern;
  // The return address of the offending call, or null if that is not known.
  const void* caller;
  // The values for the pattern's placeholders.
  std::array<std::size_t, 4> figures{};
  kind what = kind::error;
  // The name of the resource, or null.
  const char* name = nullptr;
  // The size of the request, if the incident is about an allocation.
  std::size_t bytes = 0;
};

// Writes as much of the message as fits into `buffer`, and a terminating zero. Returns a pointer to
// that zero.
[[gnu::cold]] char* describe(const incident& subject, char* buffer, std::size_t capacity) noexcept;

// Whether a `located` build prints a backtrace after the message.
enum class backtrace_mode {
  none,
  // The calling thread takes the backtrace, and waits until it has been symbolized.
  immediate,
  // For on_violation::report, where the program goes on. Each distinct stack is printed once and
  // only counted after that. It is symbolized in the background where that is possible.
  once_per_stack
};

// Prints the message and the caller's address to the report sink or to standard error. Keeps errno,
// and uses no heap.
void report(const incident& subject, backtrace_mode mode) noexcept;

// Both overloads report the incident and abort. If `caller` is null, the report gives the place
// that called abort_with(). They must not be inlined: under link-time optimisation, each flattened
// caller would get its own copy of the whole reporter.
[[noreturn, gnu::cold, gnu::noinline]] void abort_with(incident& subject) noexcept;
[[noreturn, gnu::cold, gnu::noinline]] void abort_with(const char* pattern,
                                                       const void* caller = nullptr,
                                                       std::size_t first = 0,
                                                       std::size_t second = 0) noexcept;

class text;
// Prints a line that is not an incident, such as statistics or an item of a list.
void print_line(const text& line) noexcept;

}  // namespace hardcap::detail
