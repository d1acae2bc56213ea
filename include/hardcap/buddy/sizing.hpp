// How large a buddy heap must be for allocation never to fail. doc/resources/buddy.md has the
// proof.
#pragma once

#include <algorithm>

#include <hardcap/buddy/layout.hpp>
#include <hardcap/report/incident.hpp>

namespace hardcap {
namespace detail {

// The most blocks of order `top` that can be wholly or partly in use at once, when at most `live`
// atoms are live and no block is larger than that order.
constexpr std::size_t most_occupied_blocks(std::size_t live, unsigned top) noexcept {
  std::size_t occupied = live;
  for (unsigned order = 1; order <= top; ++order) {
    const std::size_t split = divide_up(occupied, 2);
    occupied = split + ((live - split) >> order);
  }
  return occupied;
}

// `live_bytes` counts whole blocks. size_max if the result does not fit.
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

/// The capacity at which no order of allocations and frees can fail, if the sizes asked for are
/// between `smallest_request` and `largest_request` and never add up to more than
/// `peak_live_bytes`. A request counts as at least its alignment. realloc is covered, but
/// shrinking with try_reallocate is not. Returns SIZE_MAX on overflow.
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
  // Rounding costs most for the smallest request, or for one just above a power of two.
  const std::size_t block = std::size_t{1} << smallest;
  std::size_t rounded = detail::saturating_multiply(peak_live_bytes / smallest_request, block);
  if (largest > smallest) {
    rounded = std::max(
        detail::saturating_multiply(detail::divide_up(peak_live_bytes, smallest_request), block),
        detail::saturating_multiply(peak_live_bytes, 2));
  }
  return detail::capacity_for_blocks(rounded, smallest, largest);
}

/// The size of a buffer, at any address, in which buddy_resource has at least the capacity of a
/// static_buddy_resource<capacity>.
constexpr std::size_t buddy_buffer_size(std::size_t capacity, std::size_t min_block = 16) noexcept {
  const std::size_t lead_in = detail::page_alignment + min_block;
  const std::size_t atoms = detail::divide_up(detail::saturating_add(capacity, lead_in), min_block);
  return detail::saturating_multiply(atoms, min_block + 1);
}

}  // namespace hardcap
