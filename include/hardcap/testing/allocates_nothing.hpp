#pragma once

#include <iosfwd>
#include <utility>

#include <hardcap/base/text.hpp>
#include <hardcap/guard/scopes.hpp>

namespace hardcap {

/// What allocates_nothing() found. Prints with <<.
class allocation_verdict {
 public:
  allocation_verdict(bool has_passed, std::uint64_t count, const detail::text& message) noexcept
      : has_passed_{has_passed}, count_{count}, message_{message} {}

  /// True if the work was seen to allocate nothing.
  operator bool() const noexcept { return has_passed_; }  // NOLINT(google-explicit-constructor)
  /// The allocations that were seen.
  std::uint64_t count() const noexcept { return count_; }
  /// One line. For a stray it begins with `file:line:`.
  const char* message() const noexcept { return message_.c_str(); }

 private:
  bool has_passed_;
  std::uint64_t count_;
  detail::text message_;
};

template <class Traits>
std::basic_ostream<char, Traits>& operator<<(std::basic_ostream<char, Traits>& out,
                                             const allocation_verdict& verdict) {
  return out << verdict.message();
}

namespace detail {

allocation_verdict watch_allocations(void (*run)(void* work), void* work);

}  // namespace detail

/// Runs `work()`, and tells whether it allocated on this thread. Its allocations are served as
/// usual, and nothing is thrown into it; what it throws itself passes through. A failure is also
/// reported, with backtraces. It needs a global heap, AddressSanitizer or `hardcap check`, and
/// without any of them fails and says so.
template <class Work>
[[nodiscard]] allocation_verdict allocates_nothing(Work&& work) {
  auto call = [&work] { static_cast<void>(std::forward<Work>(work)()); };
  return detail::watch_allocations([](void* own) { (*static_cast<decltype(call)*>(own))(); },
                                   &call);
}

}  // namespace hardcap
