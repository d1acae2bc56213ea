// Clearing a large block for calloc would make all of its memory resident, although fresh memory
// from the system is zero already. So the heap tracks the part of its arena that it has never
// written or handed out, and calloc skips that part. Firmware has no demand paging and nothing to
// gain, so there calloc clears every byte.
#pragma once

#include <algorithm>
#include <cstring>

#include <hardcap/base/bits.hpp>

namespace hardcap::detail {

struct untouched_range {
  // Records that the addresses from `first` up to `last` are touched. Only one range is tracked, so
  // if they split it, the larger side is kept.
  void exclude(std::uintptr_t first, std::uintptr_t last) noexcept {
    if (!HARDCAP_DETAIL_THREADS || last <= begin || first >= end) return;
    if (std::max(first, begin) - begin > end - std::min(last, end)) {
      end = first;
    } else {
      begin = std::min(last, end);
    }
  }

  // Zeroes those bytes of a new block that may not be zero, and returns the block. Call it on a
  // copy of the range from just before the block was allocated. A null block gives null.
  void* clear(void* block, std::size_t bytes) const noexcept {
    if (block == nullptr) return nullptr;
    if (!HARDCAP_DETAIL_THREADS || !is_zero) return std::memset(block, 0, bytes);
    const std::uintptr_t start = address_of(block);
    const std::size_t before = std::clamp(begin, start, start + bytes) - start;
    const std::size_t after = std::clamp(end, start, start + bytes) - start;
    std::memset(static_cast<char*>(block) + after, 0, bytes - after);
    return std::memset(block, 0, before);
  }

  std::uintptr_t begin;
  std::uintptr_t end;
  // Whether the arena is known to have begun as zeros. A caller's buffer may hold anything.
  bool is_zero = false;
};

}  // namespace hardcap::detail
