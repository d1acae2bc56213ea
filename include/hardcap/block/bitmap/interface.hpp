// What a pool needs from its bitmap, which records the blocks that are free. There are four
// bitmaps. doc/internals/bitmap.md compares them, and pool/policy.hpp chooses one.
//
// A bitmap knows blocks only by number. To "claim" a block is to take it, and to "release" it is to
// give it back. Each bitmap has these members:
//
//   alignment, bytes_for(count)   the memory that it needs for `count` blocks
//   cleared_at(memory, count)     makes a bitmap in that memory, with every block free
//   claim()                       takes a free block, or returns `no_block`
//   release(block)                frees a block, or returns false if it was free already
//   claim_fast(), release_fast()  the fast paths, which may also fail where the two above would not
//   in_range(block)               false for a block that cannot have been claimed; it must be true
//                                 before a block is released or passed to is_free()
//   is_free(block)                whether the block is free
//   high_water()                  the peak number of blocks taken
//   count()                       a block_counts
#pragma once

#include <hardcap/base/bits.hpp>

namespace hardcap::detail {

HARDCAP_DETAIL_HIDDEN inline constexpr std::size_t no_block = size_max;

// Releases are not counted, since they are the difference of these two.
struct block_counts {
  // All claims so far.
  std::uint64_t claims;
  // The blocks that are taken now.
  std::size_t taken;
};

}  // namespace hardcap::detail
