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

  const char* c_str() const noexcept { return characters_.data(); }
  std::string_view view() const noexcept { return {characters_.data(), size_}; }

 private:
  void append_digits(std::uint64_t number, unsigned base) noexcept;

  std::array<char, 384> characters_{};
  std::size_t size_ = 0;
};

// Writes one line to standard error. Keeps errno.
void print_line(const text& line) noexcept;
// A line and, where the platform has an unwinder, a backtrace. `caller` is as in a request.
void report(const text& line, const void* caller = nullptr) noexcept;
// Reports and aborts.
[[noreturn]] void abort_with(const text& line, const void* caller = nullptr) noexcept;
[[noreturn]] void abort_with(const char* line) noexcept;

}  // namespace hardcap::detail
