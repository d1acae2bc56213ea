// Checks the memory that a caller gives to a heap of pools, and finds the aligned places in it.
#include <hardcap/block/borrowed_memory.hpp>

namespace hardcap::detail {
namespace {

// Rejects memory that is null or smaller than `needed`. `too_small` is a wording() whose two
// figures are the size given and the size needed.
void require_room(memory_range given, std::size_t needed, const char* too_small,
                  const void* caller) {
  if (given.start == nullptr)
    reject_argument(wording("E66", "the memory for a pool is null."), caller);
  if (given.bytes < needed) reject_argument(too_small, caller, given.bytes, needed);
}

}  // namespace

void require_classes(size_class_list listed, const void* caller) {
  if (const char* fault = fault_of(listed)) reject_argument(fault, caller);
}

// The blocks come after the bookkeeping, so that a write beyond them cannot damage it.
pool_memory place_pools(size_class_list listed, bookkeeping_needs needs, memory_range buffer) {
  require_classes(listed, HARDCAP_DETAIL_CALLER);
  require_room(buffer, needs.size + arena_size(listed),
               wording("E67 % %",
                       "the buffer of a pool is too small. It has % bytes, and needs at least %."),
               HARDCAP_DETAIL_CALLER);
  return {
      aligned_start({static_cast<char*>(buffer.start) + needs.size, 0}, arena_alignment(listed)),
      aligned_start(buffer, needs.alignment)};
}

pool_memory place_pools(size_class_list listed, bookkeeping_needs needs, memory_range blocks,
                        memory_range bookkeeping) {
  const void* const caller = HARDCAP_DETAIL_CALLER;
  require_classes(listed, caller);
  require_room(blocks,
               padding_for(address_of(blocks.start), arena_alignment(listed)) + arena_bytes(listed),
               wording("E68 % %",
                       "the memory for the blocks of a pool is too small. It has % bytes, and "
                       "needs at least %."),
               caller);
  require_room(bookkeeping, needs.size,
               wording("E69 % %",
                       "the memory for the bookkeeping of a pool is too small. It has % bytes, and "
                       "needs at least %."),
               caller);
  if (offset_from(blocks.start, bookkeeping.start) < blocks.bytes ||
      offset_from(bookkeeping.start, blocks.start) < bookkeeping.bytes) {
    reject_argument(wording("E70", "a pool's blocks and its bookkeeping overlap."), caller);
  }
  return {aligned_start(blocks, arena_alignment(listed)),
          aligned_start(bookkeeping, needs.alignment)};
}

}  // namespace hardcap::detail
