// Reads the numbers of DWARF's tables. The recorder uses it too, so nothing allocates or throws.
#pragma once

#include <cstdint>

#include "base/strings.hpp"

namespace hardcap::tool {

// Little-endian. Past the end it reads zeros.
struct byte_reader {
  byte_reader take(std::uint64_t count) noexcept { return {detail::take(rest, count)}; }

  std::uint64_t fixed(std::size_t count) noexcept {
    std::uint64_t value = 0;
    const std::string_view bytes = take(count).rest;
    std::copy_n(bytes.data(), std::min(bytes.size(), sizeof value),
                reinterpret_cast<char*>(&value));
    return value;
  }

  // A negative number wraps around.
  std::uint64_t leb128(bool is_signed = false) noexcept {
    std::uint64_t value = 0;
    for (unsigned shift = 0; shift < 64; shift += 7) {
      const std::uint64_t byte = fixed(1);
      value |= byte % 128 << shift;
      if (byte >= 128) continue;
      return is_signed && byte >= 64 ? value - (std::uint64_t{128} << shift) : value;
    }
    return value;
  }

  // A block of bytes that begins with its length.
  byte_reader take_block() noexcept { return take(leb128()); }

  std::string_view rest;
};

}  // namespace hardcap::tool
