// Uninitialised storage inside an object.
#pragma once

#include <algorithm>
#include <array>

#include <hardcap/base/bits.hpp>

namespace hardcap::detail {

// `Size` bytes at `Alignment`. Beyond a cache line, it reserves spare bytes and aligns at run time:
// with alignas, every enclosing class would be padded to that alignment in turn.
template <std::size_t Size, std::size_t Alignment>
class aligned_bytes {
 public:
  unsigned char* data() const noexcept { return within(bytes_.data()); }

  // data() for the object at `place`, which need not be constructed yet.
  static unsigned char* within(void* place) noexcept {
    auto* start = static_cast<unsigned char*>(place);
    return Alignment == declared ? start : start + padding_for(address_of(start), Alignment);
  }

 private:
  static constexpr std::size_t declared = std::min(Alignment, cache_line);

  alignas(declared) mutable std::array<unsigned char, Size + Alignment - declared> bytes_;
};

}  // namespace hardcap::detail
