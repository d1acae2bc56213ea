// Builds short messages without allocating.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <string_view>

namespace hardcap::detail {

// Writes `number` at `next`, as many digits as fit before `end`, and returns the position after the
// last one. std::to_chars is avoided because its tables cost a kilobyte of flash.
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

// A zero-terminated string in a fixed buffer. Whatever does not fit is dropped.
class text {
 public:
  text& operator<<(std::string_view piece) noexcept;
  text& operator<<(const char* piece) noexcept { return *this << std::string_view{piece}; }
  text& operator<<(std::uint64_t number) noexcept;
  text& operator<<(const void* pointer) noexcept;

  // Appends a newline. If the buffer is full, the newline replaces the last character.
  text& end_line() noexcept;

  const char* c_str() const noexcept { return characters_.data(); }
  std::string_view view() const noexcept { return {characters_.data(), size_}; }

 private:
  void append_digits(std::uint64_t number, unsigned base) noexcept;

  std::array<char, 384> characters_{};
  std::size_t size_ = 0;
};

// Replaces each control character with '?', so that a name in a report cannot fake further lines or
// send commands to a terminal. That covers ASCII's controls, Unicode's C1 block in UTF-8, and any
// byte from 0x80 to 0x9F that is not part of a UTF-8 sequence.
void replace_controls(char* characters, std::size_t count) noexcept;

}  // namespace hardcap::detail
