// allocates_nothing(), and the verdict that it returns.
#pragma once

#include <iosfwd>
#include <utility>

#include <hardcap/base/text.hpp>
#include <hardcap/guard/scopes.hpp>

namespace hardcap {

/// The result of `allocates_nothing()`: pass or fail, and why. It converts to `bool` and prints its
/// message with `<<`, so it suits the assertions of any test framework.
///
/// Failure: none. Cost: constant. Threads: any.
///
/// @code
/// std::vector<int> numbers;
/// const hardcap::allocation_verdict verdict =
///     hardcap::allocates_nothing([&] { numbers.push_back(1); });
/// assert(!verdict && verdict.count() == 1);
/// @endcode
class allocation_verdict {
 public:
  /// Makes a verdict from its parts. This is for `allocates_nothing()`, and programs have no need
  /// of it.
  ///
  /// Failure: none. Cost: constant. Threads: any.
  allocation_verdict(bool has_passed, std::uint64_t count, const detail::text& message) noexcept
      : has_passed_{has_passed}, count_{count}, message_{message} {}

  /// Returns true if the work was watched and made no allocation. It is false if allocations could
  /// not be seen at all.
  ///
  /// Failure: none. Cost: constant. Threads: any.
  operator bool() const noexcept { return has_passed_; }  // NOLINT(google-explicit-constructor)

  /// Returns how many allocations the work was seen to make, not counting those inside a
  /// `permit_allocation`.
  ///
  /// Failure: none. Cost: constant. Threads: any.
  std::uint64_t count() const noexcept { return count_; }

  /// Returns one line that explains the verdict, valid for as long as this object. If the work
  /// allocated, it begins with the `file:line:` of the first allocation, where reports can find
  /// that.
  ///
  /// Failure: none. Cost: constant. Threads: any.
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

// The part of allocates_nothing() that is no template. It calls `run(work)`.
allocation_verdict watch_allocations(void (*run)(void* work), void* work);

}  // namespace detail

/// Runs `work()`, and returns a verdict that is true if it made no allocation from the global heap
/// on this thread. Other threads are not watched, and a `permit_allocation` inside the work excuses
/// a known call.
///
/// The work's allocations are served as usual, so nothing is thrown into it. The first four
/// distinct stacks that allocated are reported. To see `new` and `malloc`, the program needs
/// `HARDCAP_GLOBAL_MALLOC`, AddressSanitizer or `hardcap check`. With only `HARDCAP_GLOBAL_NEW`, it
/// sees `new`.
///
/// Failure: if the program has none of those, the verdict is false and says why. What `work()`
/// throws passes through.
/// Cost: that of `work()`, plus a backtrace for each of at most 1,000 allocations, and the report.
/// Threads: any.
///
/// @code
/// std::vector<float> samples;
/// samples.reserve(1);
/// assert(hardcap::allocates_nothing([&] { samples.push_back(0.5F); }));
/// @endcode
template <class Work>
[[nodiscard]] allocation_verdict allocates_nothing(Work&& work) {
  auto call = [&work] { static_cast<void>(std::forward<Work>(work)()); };
  return detail::watch_allocations([](void* erased) { (*static_cast<decltype(call)*>(erased))(); },
                                   &call);
}

}  // namespace hardcap
