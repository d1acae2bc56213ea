#if defined(__linux__)

#include <hardcap/shared/pool.hpp>

#include <hardcap/block/borrowed_memory.hpp>
#include <hardcap/shared/resources.hpp>

#include "joining.hpp"

namespace hardcap {
namespace detail {
namespace {

void set_up(segment_header& header, size_class shape, const void* caller) {
  const std::size_t size = header.current_size();
  if (shape.count == 0) {
    shape.count = count_within(
        size, [=](std::size_t count) { return shared_block_segment_size(count, shape.size); });
  }
  require_classes({shape}, caller);
  const std::size_t needed = shared_block_segment_size(shape.count, shape.size);
  if (size < needed)
    reject_argument(
        wording("E86 % %",
                "the segment of a pool is too small. It has % bytes, and needs at least %."),
        caller, size, needed);
  pool_header_of(header) = {pool_version, shape};
  concurrent_bitmap::cleared_at(header.heap_start() + sizeof(shared_pool_header), shape.count);
}

void check(const shared_segment& segment, segment_header& header, size_class wanted) {
  const shared_pool_header found = pool_header_of(header);
  if (found.version > pool_version) {
    segment_access::fail(segment, "use", segment_error::newer_format,
                         "pool format version " + std::to_string(found.version));
  }
  const std::size_t needed = shared_block_segment_size(found.shape.count, found.shape.size);
  if (found.version == 0 || needed == 0 || needed > header.current_size() ||
      !bitmap_of(header).is_in_bounds()) {
    segment_access::fail(segment, "use", segment_error::damaged);
  }
  if (wanted.size != found.shape.size || (wanted.count != 0 && wanted.count != found.shape.count)) {
    segment_access::fail(segment, "use", segment_error::other_heap,
                         "its pool has " + std::to_string(found.shape.count) + " blocks of " +
                             std::to_string(found.shape.size) + " bytes");
  }
}

}  // namespace

segment_header& join_pool(shared_segment& segment, size_class wanted) {
  segment_header& header = segment_access::header(segment);
  const void* const caller = HARDCAP_DETAIL_CALLER;
  // Acquire pairs with the release in join(). A process that is stopped there holds the mutex, so
  // nobody takes that once the pool exists.
  if (header.kind.load(std::memory_order_acquire) != heap_kind::pool) {
    join(
        segment, heap_kind::pool, "as a block pool",
        [=](segment_header& fresh) { set_up(fresh, wanted, caller); },
        [](segment_header& /*checked below*/) { return true; });
  }
  check(segment, header, wanted);
  return header;
}

}  // namespace detail

std::size_t shared_block_segment_size(std::size_t count, std::size_t block_size) noexcept {
  const size_class shape{count, block_size};
  if (detail::fault_of({shape}) != nullptr) return 0;
  return detail::segment_header_bytes + detail::shared_pool_header::blocks_offset(shape) +
         count * block_size;
}

}  // namespace hardcap

#endif
