// A bitmap says which of a pool's blocks are free. pool/policy.hpp chooses one. Each has:
//
//   alignment, bytes_for(count), cleared_at(memory, count)
//   claim()           gives a block, or `no_block`
//   release(block)    says false if the block is free
//   is_free(block), high_water(), count()
//
// in_range(block) comes before release() and is_free(). claim_fast() and release_fast() serve
// the common case, and may give up on any other.
#pragma once

#include <hardcap/base/bits.hpp>

namespace hardcap::detail {

HARDCAP_DETAIL_HIDDEN inline constexpr std::size_t no_block = size_max;

struct census {
  std::uint64_t claims;
  std::size_t taken;
};

}  // namespace hardcap::detail
