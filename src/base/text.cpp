// Implements base/text.hpp: appending to a `text`, and making names safe to print.
#include <hardcap/base/text.hpp>

#include <algorithm>

#include <hardcap/base/bits.hpp>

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

void text::append_digits(std::uint64_t number, unsigned base) noexcept {
  size_ = offset_from(c_str(), put_digits(&characters_[size_], &characters_.back(), number, base));
}

void replace_controls(char* characters, std::size_t count) noexcept {
  // The number of continuation bytes that the current UTF-8 sequence still needs.
  unsigned continuations_left = 0;
  for (std::size_t at = 0; at < count; ++at) {
    const auto byte = static_cast<unsigned char>(characters[at]);
    const bool is_c1 = byte >= 0x80 && byte < 0xA0;
    const bool is_encoded_c1 = is_c1 && continuations_left != 0 && characters[at - 1] == '\xC2';
    if (is_encoded_c1) characters[at - 1] = '?';
    if (byte < ' ' || byte == 0x7F || is_encoded_c1 || (is_c1 && continuations_left == 0))
      characters[at] = '?';
    const bool follows = byte >= 0x80 && byte < 0xC0 && continuations_left != 0;
    continuations_left = follows        ? continuations_left - 1
                         : byte >= 0xF0 ? 3
                         : byte >= 0xE0 ? 2
                         : byte >= 0xC2 ? 1
                                        : 0;
  }
}

}  // namespace hardcap::detail
