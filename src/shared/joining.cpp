// What the constructors of the shared resources do: set up the heap in a segment that has none, or
// check the heap that is there.
//
// Any number of processes may arrive at once, and any of them may be killed. The segment's mutex
// picks the one that sets the heap up. A stored segment may also be damaged, so the others check
// that its indices are within bounds before they use them.
#if defined(__linux__)

#include <hardcap/block/borrowed_memory.hpp>
#include <hardcap/heap/released_on_abort.hpp>
#include <hardcap/shared/resources.hpp>

namespace hardcap {
namespace detail {
namespace {

segment_header& header_of(const shared_segment& segment) noexcept {
  return *static_cast<segment_header*>(segment.base());
}

// The segment's mutex, in the form that mutex_guard takes.
struct header_mutex {
  void lock() noexcept { acquire_segment_mutex(header); }
  void unlock() noexcept { release_segment_mutex(header); }
  segment_header& header;
};

// Calls `set_up` if the segment has no heap, and `is_plausible` if it has one of the kind `wanted`.
// The kind is stored last, so if a process dies during the set-up, the next one starts it again.
// `purpose` is for the error message.
template <class SetUp, class IsPlausible>
segment_header& join(shared_segment& segment, heap_kind wanted, const char* purpose, SetUp set_up,
                     IsPlausible is_plausible) {
  segment_header& header = header_of(segment);
  header_mutex mutex{header};
  const mutex_guard held{mutex};
  // Where exceptions are off, an error aborts and the guard's destructor does not run.
  const released_on_abort release{
      &header, [](const void* of) noexcept {
        release_segment_mutex(*static_cast<segment_header*>(const_cast<void*>(of)));
      }};
  // Relaxed: the mutex orders this load.
  const heap_kind found = header.kind.load(std::memory_order_relaxed);
  if (found == heap_kind::none) {
    set_up(header);
    // Release pairs with the acquire in join_pool(), which does not take the mutex.
    header.kind.store(wanted, std::memory_order_release);
  } else if (found != wanted) {
    fail_on(segment, "use", segment_error::other_heap, purpose);
  } else if (!is_plausible(header)) {
    fail_on(segment, "use", segment_error::damaged);
  }
  return header;
}

// Whether the buddy heap's sizes and the heads of its free lists are within bounds. It does not
// walk the lists.
bool is_buddy_plausible(segment_header& header) noexcept {
  const shared_buddy_state& state = header.buddy;
  if (state.unit_shift < floor_log2(smallest_unit) ||
      state.unit_shift > floor_log2(page_alignment) || state.laid_out_size < smallest_segment ||
      state.laid_out_size > state.growing_to || state.growing_to > header.current_size()) {
    return false;
  }
  const buddy_layout layout = layout_at(header, state.laid_out_size);
  if (state.tags_unmoved > layout.units) return false;
  // An interrupted update may leave anything in the free lists. They are rebuilt before their next
  // use, so they are not checked then.
  for (unsigned order = 0; state.updating == 0 && order < order_count; ++order) {
    const std::size_t first = state.tree.first_free[order];
    const bool listed = (state.tree.orders_with_free_blocks >> order & 1U) != 0;
    if (listed ? !layout.holds_block(first, order) : first != no_unit) return false;
  }
  return state.updating != 0 || state.tree.orders_with_free_blocks >> order_count == 0;
}

void set_up_pool(segment_header& header, size_class shape, const void* caller) {
  const std::size_t size = header.current_size();
  if (shape.count == 0) {
    shape.count = count_within(
        size, [=](std::size_t count) { return shared_block_segment_size({count, shape.size}); });
  }
  require_classes({shape}, caller);
  const std::size_t needed = shared_block_segment_size(shape);
  if (size < needed)
    reject_argument(
        wording("E86 % %",
                "the segment of a pool is too small. It has % bytes, and needs at least %."),
        caller, size, needed);
  pool_header_of(header) = {pool_version, shape};
  concurrent_bitmap::cleared_at(header.heap_start() + sizeof(shared_pool_header), shape.count);
}

// Fails unless the pool has a known format, is undamaged, and matches `wanted`.
void check_pool(const shared_segment& segment, segment_header& header, size_class wanted) {
  const shared_pool_header found = pool_header_of(header);
  if (found.version > pool_version) {
    fail_on(segment, "use", segment_error::newer_format,
            "pool format version " + std::to_string(found.version));
  }
  const std::size_t needed = shared_block_segment_size(found.shape);
  if (found.version == 0 || needed == 0 || needed > header.current_size() ||
      !bitmap_of(header).is_in_bounds()) {
    fail_on(segment, "use", segment_error::damaged);
  }
  if (wanted.size != found.shape.size || (wanted.count != 0 && wanted.count != found.shape.count)) {
    fail_on(segment, "use", segment_error::other_heap,
            "its pool has " + std::to_string(found.shape.count) + " blocks of " +
                std::to_string(found.shape.size) + " bytes");
  }
}

}  // namespace

segment_header& join_buddy(shared_segment& segment, std::size_t min_block) {
  const void* const caller = HARDCAP_DETAIL_CALLER;
  const unsigned unit_shift = checked_unit_shift(min_block, caller);
  if (min_block > page_alignment)
    reject_argument(wording("E87", "in a segment the smallest block can be at most 4096 bytes."),
                    caller);
  const auto set_up = [&](segment_header& header) {
    const std::size_t size = header.current_size();
    if (size - segment_header_bytes <= min_block) {
      reject_argument(
          wording(
              "E88 % %",
              "a segment of % bytes cannot hold a block of % beside its header. Make it larger."),
          caller, size, min_block);
    }
    header.buddy = {0, unit_shift, size, size, 0, {}};
    const shared_buddy_storage storage{header};
    buddy_tree<shared_buddy_storage>{storage}.reset();
  };
  return join(segment, heap_kind::buddy, "as a buddy heap", set_up, &is_buddy_plausible);
}

segment_header& join_linear(shared_segment& segment) {
  return join(
      segment, heap_kind::linear, "as a linear arena", [](segment_header& /*zeroed already*/) {},
      [](segment_header& header) {
        const std::size_t peak = header.linear.stats().peak_bytes_used;
        return peak <= header.current_size() - segment_header_bytes;
      });
}

segment_header& join_pool(shared_segment& segment, size_class wanted) {
  segment_header& header = header_of(segment);
  const void* const caller = HARDCAP_DETAIL_CALLER;
  // Once the pool exists, nobody takes the mutex: a process that was stopped while holding it would
  // block the others, and the pool promises that this cannot happen. Acquire pairs with the release
  // in join().
  if (header.kind.load(std::memory_order_acquire) != heap_kind::pool) {
    join(
        segment, heap_kind::pool, "as a block pool",
        [=](segment_header& fresh) { set_up_pool(fresh, wanted, caller); },
        [](segment_header& /*checked below*/) { return true; });
  }
  check_pool(segment, header, wanted);
  return header;
}

}  // namespace detail

std::size_t shared_block_segment_size(size_class shape) noexcept {
  if (detail::fault_of({shape}) != nullptr) return 0;
  return detail::segment_header_bytes + detail::shared_pool_header::blocks_offset(shape) +
         shape.count * shape.size;
}

std::size_t shared_block_segment_size(std::size_t count, std::size_t block_size) noexcept {
  return shared_block_segment_size(size_class{count, block_size});
}

}  // namespace hardcap

#endif
