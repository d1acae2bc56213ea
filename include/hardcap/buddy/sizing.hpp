// Fragmentation can make a heap refuse a request although enough bytes are free. For a buddy heap
// the worst case is bounded, and this file computes the capacity at which no request is refused.
// doc/internals/buddy-proof.md has the proof.
#pragma once

#include <algorithm>

#include <hardcap/buddy/layout.hpp>
#include <hardcap/report/incident.hpp>

namespace hardcap {
namespace detail {

// The most blocks of order `top` that can be wholly or partly in use at once, if no request is
// above that order and the live blocks add up to at most `live` blocks of order 0.
//
// A block is split only when both halves of every other split block of its order are occupied. So
// at each order, the split blocks are at most half the occupied ones of the order below, rounded
// up. Each needs only one live block of order 0, and the rest of `live` can fill whole blocks.
constexpr std::size_t most_occupied_blocks(std::size_t live, unsigned top) noexcept {
  std::size_t occupied = live;
  for (unsigned order = 1; order <= top; ++order) {
    const std::size_t split = divide_up(occupied, 2);
    occupied = split + ((live - split) >> order);
  }
  return occupied;
}

// The capacity that suffices for `live_bytes`, after rounding, in blocks of 2^smallest_shift to
// 2^largest_shift bytes. size_max if the result does not fit.
constexpr std::size_t capacity_for_blocks(std::size_t live_bytes, unsigned smallest_shift,
                                          unsigned largest_shift) noexcept {
  if (live_bytes == size_max || largest_shift >= std::numeric_limits<std::size_t>::digits) {
    return size_max;
  }
  return saturating_multiply(
      most_occupied_blocks(live_bytes >> smallest_shift, largest_shift - smallest_shift),
      std::size_t{1} << largest_shift);
}

}  // namespace detail

/// The capacity, in bytes, at which a buddy heap refuses no request, in whatever order blocks are
/// allocated and freed. Use it as the `Bytes` of a `static_buddy_resource`, or pass it to
/// `buddy_buffer_size`.
///
/// Each request must be from `smallest_request` to `largest_request` bytes, and the live ones must
/// never add up to more than `peak_live_bytes`. `min_block` is the heap's smallest block. A request
/// counts as at least its alignment, which may be up to 4,096, or 64 for a static heap in firmware.
/// A block that a resize moves counts twice, since the old and the new one are both live for a
/// moment. The guarantee includes `realloc`, but not shrinking with `try_reallocate`.
///
/// Failure: returns `SIZE_MAX` on overflow. Aborts, or in a constant expression does not compile,
/// unless `1 <= smallest_request <= largest_request <= peak_live_bytes`.
/// Cost: O(log `largest_request`).
/// Threads: any.
///
/// @code
/// // At most 10,000 bytes are live, in requests of 32 to 1,000 bytes.
/// hardcap::static_buddy_resource<hardcap::buddy_capacity_for(10'000, 32, 1000)> buddy;
/// @endcode
constexpr std::size_t buddy_capacity_for(std::size_t peak_live_bytes, std::size_t smallest_request,
                                         std::size_t largest_request,
                                         std::size_t min_block = 16) noexcept {
  if (smallest_request == 0 || smallest_request > largest_request ||
      largest_request > peak_live_bytes) {
    detail::abort_with(detail::wording(
        "E72", "buddy_capacity_for needs 1 <= smallest request <= largest request <= peak."));
  }
  if (largest_request > detail::size_max / 2) return detail::size_max;
  const unsigned smallest = detail::ceil_log2(std::max(smallest_request, min_block));
  const unsigned largest = detail::ceil_log2(std::max(largest_request, min_block));
  // Rounding up wastes the most on the smallest request, or on one just above a power of two, which
  // it nearly doubles.
  const std::size_t block = std::size_t{1} << smallest;
  std::size_t rounded = detail::saturating_multiply(peak_live_bytes / smallest_request, block);
  if (largest > smallest) {
    rounded = std::max(
        detail::saturating_multiply(detail::divide_up(peak_live_bytes, smallest_request), block),
        detail::saturating_multiply(peak_live_bytes, 2));
  }
  return detail::capacity_for_blocks(rounded, smallest, largest);
}

/// The size of a buffer in which a `buddy_resource` serves all that a
/// `static_buddy_resource<capacity>` would, wherever the buffer lies. It adds room for the
/// bookkeeping and for alignment. `min_block` is the value that the constructor will be given.
///
/// Failure: returns `SIZE_MAX` on overflow. Cost: constant. Threads: any.
///
/// @code
/// std::vector<std::byte> buffer(hardcap::buddy_buffer_size(8192));
/// hardcap::buddy_resource buddy{buffer.data(), buffer.size()};
/// assert(buddy.stats().largest_free_block >= 8192);
/// @endcode
constexpr std::size_t buddy_buffer_size(std::size_t capacity, std::size_t min_block = 16) noexcept {
  const std::size_t padding = detail::page_alignment + min_block;
  const std::size_t units = detail::divide_up(detail::saturating_add(capacity, padding), min_block);
  return detail::saturating_multiply(units, min_block + 1);
}

}  // namespace hardcap
