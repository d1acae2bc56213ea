#include <hardcap/core/text.hpp>

#include <algorithm>

#include <hardcap/core/bits.hpp>

namespace hardcap::detail {

text& text::operator<<(std::string_view piece) noexcept {
  const std::size_t fitting = std::min(piece.size(), characters_.size() - 1 - size_);
  std::copy_n(piece.begin(), fitting, characters_.data() + size_);
  size_ += fitting;
  return *this;
}

text& text::operator<<(std::uint64_t number) noexcept {
  append_digits(number, 10);
  return *this;
}

text& text::operator<<(const void* pointer) noexcept {
  *this << "0x";
  append_digits(address_of(pointer), 16);
  return *this;
}

text& text::end_line() noexcept {
  size_ = std::min(size_, characters_.size() - 2);
  return *this << "\n";
}

// Not std::to_chars, whose tables cost a small image a kilobyte of flash.
void text::append_digits(std::uint64_t number, unsigned base) noexcept {
  std::array<char, 20> digits{};
  std::size_t first = digits.size();
  do {
    digits[--first] = "0123456789abcdef"[number % base];
    number /= base;
  } while (number != 0);
  *this << std::string_view{digits.data() + first, digits.size() - first};
}

}  // namespace hardcap::detail
