// A block pool in a shared segment, in pool format version 1. doc/internals/formats.md describes
// the format.
//
// It is the same lock-free pool as bounded_block_resource, whose bitmap holds indices and no
// addresses, and so works in any mapping. After the segment's header come a shared_pool_header, the
// bitmap and the blocks.
#pragma once

#include <hardcap/block/bitmap/bitmap.hpp>
#include <hardcap/block/block_heap.hpp>
#include <hardcap/shared/storage.hpp>

namespace hardcap::detail {

inline constexpr std::uint32_t pool_version = 1;

// Describes the pool. It never changes once the segment's `kind` says that there is a pool.
struct alignas(64) shared_pool_header {
  using words = bitmap_memory<atomic_cells>;

  // The distance from the start of this header to the first block.
  static constexpr std::size_t blocks_offset(size_class shape) noexcept {
    return align_up(sizeof(shared_pool_header) + words::bytes_for(shape.count),
                    natural_alignment(shape.size));
  }

  std::uint32_t version;
  size_class shape;
};

static_assert(sizeof(std::size_t) != 8 ||
                  (sizeof(shared_pool_header::words::control_block) == 128 &&
                   sizeof(shared_pool_header::words::shard_state) == 64 &&
                   shared_pool_header::blocks_offset({20'000, 1}) == 5888),
              "hardcap: stored pools depend on this layout");

inline shared_pool_header& pool_header_of(segment_header& header) noexcept {
  return *reinterpret_cast<shared_pool_header*>(header.heap_start());
}

// A view of the pool's bitmap in this process's mapping.
inline concurrent_bitmap bitmap_of(segment_header& header) noexcept {
  const std::size_t count = pool_header_of(header).shape.count;
  return {shared_pool_header::words::at(header.heap_start() + sizeof(shared_pool_header), count),
          count};
}

// Sets up a pool if the segment has no heap yet. Otherwise checks that the segment holds an
// undamaged pool that matches `wanted`. A count of zero means as many blocks as fit in a new pool,
// and matches any count in an existing one.
[[gnu::noinline]] segment_header& join_pool(shared_segment& segment, size_class wanted);

// The heap under shared_block_resource. It does no poisoning: a sanitizer's state is private to one
// process, and another process may free or reuse any block.
class shared_pool_heap
    : public one_pool_heap<shared_storage,
                           no_caches<pool<concurrent_bitmap, block_shape, no_poisoning>>,
                           no_poisoning> {
 public:
  explicit shared_pool_heap(segment_header& header) noexcept
      : one_pool_heap{
            header.heap_start() + shared_pool_header::blocks_offset(pool_header_of(header).shape),
            pool_header_of(header).shape, bitmap_of(header), nullptr, header} {}

  static capabilities caps() noexcept { return pool_capabilities<atomic_cells>(); }
};

}  // namespace hardcap::detail
