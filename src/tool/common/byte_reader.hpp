// Reads the integers that DWARF tables are made of. The recorder uses it too, so it neither
// allocates nor throws.
#pragma once

#include <cstdint>

#include "base/strings.hpp"

namespace hardcap::tool {

// A cursor over little-endian data. Reading past the end is safe, and gives zeros.
struct byte_reader {
  // Consumes `count` bytes, and returns a reader for them.
  byte_reader take(std::uint64_t count) noexcept { return {detail::take(rest, count)}; }

  // Reads an unsigned integer of `count` bytes.
  std::uint64_t fixed(std::size_t count) noexcept {
    std::uint64_t value = 0;
    const std::string_view bytes = take(count).rest;
    std::copy_n(bytes.data(), std::min(bytes.size(), sizeof value),
                reinterpret_cast<char*>(&value));
    return value;
  }

  // Reads a variable-length integer. A negative one is returned in two's complement.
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

  // Consumes a LEB128 length and that many bytes, and returns a reader for those bytes.
  byte_reader take_block() noexcept { return take(leb128()); }

  // The bytes that have not been read yet.
  std::string_view rest;
};

}  // namespace hardcap::tool
