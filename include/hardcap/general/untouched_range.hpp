// The part of an arena that the heap has never written or handed out. If the arena began as zeros,
// calloc leaves that part alone, and so makes no page resident. Firmware has no pages to spare.
#pragma once

#include <algorithm>
#include <cstring>

#include <hardcap/base/bits.hpp>

namespace hardcap::detail {

struct untouched_range {
  // It stays one range, so a write in its middle leaves the larger side.
  void exclude(std::uintptr_t first, std::uintptr_t last) noexcept {
    if (!HARDCAP_DETAIL_THREADS || last <= begin || first >= end) return;
    if (std::max(first, begin) - begin > end - std::min(last, end)) {
      end = first;
    } else {
      begin = std::min(last, end);
    }
  }

  // Zeroes a block that was cut while this range was current. Null stays null.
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
  // False for a caller's buffer, which may hold anything.
  bool is_zero = false;
};

}  // namespace hardcap::detail
