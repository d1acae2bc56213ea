// Text that is built without allocating.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <string_view>

namespace hardcap::detail {

// Writes as many digits as fit before `end`, and returns the place after them. Not std::to_chars,
// whose tables cost a small image a kilobyte of flash.
template <class Unsigned>
char* put_digits(char* next, const char* end, Unsigned number, unsigned base) noexcept {
  Unsigned weight = 1;
  while (number / weight >= base) weight *= base;
  for (; weight != 0 && next != end; weight /= base) {
    const auto digit = static_cast<char>(number / weight % base);
    *next++ = static_cast<char>(digit + (digit < 10 ? '0' : 'a' - 10));
  }
  return next;
}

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

}  // namespace hardcap::detail
