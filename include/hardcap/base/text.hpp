// Message building and output that never allocate.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <string_view>

namespace hardcap::detail {

// Drops what does not fit.
class text {
 public:
  text& operator<<(std::string_view piece) noexcept;
  text& operator<<(const char* piece) noexcept { return *this << std::string_view{piece}; }
  text& operator<<(std::uint64_t number) noexcept;
  text& operator<<(const void* pointer) noexcept;

  // Even if the text is full.
  text& end_line() noexcept;

  const char* c_str() const noexcept { return characters_.data(); }
  std::string_view view() const noexcept { return {characters_.data(), size_}; }

 private:
  void append_digits(std::uint64_t number, unsigned base) noexcept;

  std::array<char, 384> characters_{};
  std::size_t size_ = 0;
};

// Turns each control character of ASCII or of Unicode's C1 block into '?', so that a name cannot
// pass for further lines or steer a terminal. A byte of C1's range outside a UTF-8 sequence is one
// too.
void replace_controls(char* letters, std::size_t count) noexcept;

// Sends whole lines to the sink, or else to standard error. Keeps errno.
void deliver(std::string_view lines) noexcept;
void print_line(const text& line) noexcept;

// What a backtrace is of, for its summary: "stray allocation" and its size, if it has one.
struct incident {
  const char* what = "error";
  std::size_t bytes = 0;
  // As in a request.
  const void* caller = nullptr;
};

// These print a line and, on Linux, a backtrace with names.
void report(const text& line, const incident& cause = {}) noexcept;
[[noreturn, gnu::noinline]] void abort_with(const text& line, const incident& cause = {}) noexcept;
[[noreturn, gnu::noinline]] void abort_with(const char* line) noexcept;
// On Linux only once for each stack, and without waiting for the names.
void report_and_go_on(const text& line, const incident& cause) noexcept;

}  // namespace hardcap::detail
