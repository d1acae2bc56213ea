// How the library says that something went wrong.
//
// The resources only describe an incident, in a few words of stack, and pass it to report(). All
// that follows lies above them in src/report, where HARDCAP_REPORTS decides how much there is.
#pragma once

#include <array>
#include <cstddef>

#include <hardcap/base/config.hpp>

#define HARDCAP_DETAIL_LEVEL_terse 1
#define HARDCAP_DETAIL_LEVEL_plain 2
#define HARDCAP_DETAIL_LEVEL_located 3
#define HARDCAP_DETAIL_JOINED(first, second) first##second
#define HARDCAP_DETAIL_LEVEL_OF(name) HARDCAP_DETAIL_JOINED(HARDCAP_DETAIL_LEVEL_, name)
// Installing writes this file, so that the headers cannot disagree with their library.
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

// Inlines a public function, so that a report has its caller's address. On x86, GCC then rejects a
// caller with a `target("arch=...")` attribute, so it is not forced where a backtrace has the line.
// There it must not be inlined in parts, for which GCC's debug information omits the caller's line.
#if HARDCAP_DETAIL_LOCATED && !defined(__clang__) && (defined(__x86_64__) || defined(__i386__))
#define HARDCAP_DETAIL_AT_CALLER [[gnu::noclone]]
#else
#define HARDCAP_DETAIL_AT_CALLER [[gnu::always_inline]]
#endif

// These tags make a program and a library fail to link if only one is terse. The second is for
// allocation_failure, which terse firmware makes smaller.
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

HARDCAP_DETAIL_HIDDEN inline constexpr std::size_t message_capacity = HARDCAP_DETAIL_THREADS ? 384
                                                                      : HARDCAP_DETAIL_TERSE ? 64
                                                                                             : 224;

// The pattern of a message. In it, '%' stands for the next figure, '@' for that as an address, and
// '$' for the string that it points to. doc/resources/codes.md lists each code, and none is ever
// used again.
[[gnu::always_inline]] constexpr const char* wording(const char* code, const char* words) noexcept {
  return HARDCAP_DETAIL_TERSE ? code : words;
}

struct incident {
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

  const char* pattern;
  // The return address of the offending call, or null if that is not known.
  const void* caller;
  std::array<std::size_t, 4> figures{};
  kind what = kind::error;
  // That of the resource, or null.
  const char* name = nullptr;
  // Those that an allocation asked for.
  std::size_t bytes = 0;
};

// Writes as much of the message as fits, and a zero. Returns the place of that.
[[gnu::cold]] char* describe(const incident& subject, char* buffer, std::size_t capacity) noexcept;

// What a `located` build adds to the message.
enum class sequel {
  nothing,
  backtrace,
  // The program goes on. Each stack is printed once, without waiting for its names.
  counted_backtrace
};

// Prints the message with the caller's address. Keeps errno, and allocates nothing.
void report(const incident& subject, sequel then) noexcept;

// These report and abort. A null caller stands for the place that calls them. They are not inlined,
// or under link-time optimisation each flattened caller would get a copy of the whole reporter.
[[noreturn, gnu::cold, gnu::noinline]] void abort_with(incident& subject) noexcept;
[[noreturn, gnu::cold, gnu::noinline]] void abort_with(const char* pattern,
                                                       const void* caller = nullptr,
                                                       std::size_t first = 0,
                                                       std::size_t second = 0) noexcept;

// For lists and statistics, which are no incident.
class text;
void print_line(const text& line) noexcept;

}  // namespace hardcap::detail
