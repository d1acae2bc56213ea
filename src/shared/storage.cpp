// Repair and growth of a segment's buddy heap.
//
// The process that runs this code may itself be killed between any two instructions, and the next
// holder of the mutex must be able to carry on. So each step either can be repeated or takes effect
// in a single store, and the progress is recorded in the segment.
#if defined(__linux__)

#include <hardcap/shared/storage.hpp>

namespace hardcap::detail {
namespace {

// Stores `value` in one access, which the compiler may not reorder with any other. No hardware
// fence is needed: the next reader first acquires the mutex.
template <class T>
void store_in_order(T& field, T value) noexcept {
  compiler_barrier();
  *static_cast<volatile T*>(&field) = value;
  compiler_barrier();
}

// Changes the layout from `laid_out_size` to `growing_to`, or resumes that change. The tags lie
// after the units, so more units mean that the tags must move up. They are copied from the top
// down, in pieces no longer than the distance that they move. A piece therefore never overwrites
// its own source, and can be copied again after a kill.
void finish_growth(segment_header& header) noexcept {
  shared_buddy_state& state = header.buddy;
  const buddy_layout from = layout_at(header, state.laid_out_size);
  const buddy_layout to = layout_at(header, state.growing_to);
  const auto distance = static_cast<std::size_t>(to.tags - from.tags);
  while (distance != 0 && state.tags_unmoved != 0) {
    const std::size_t piece = std::min(distance, state.tags_unmoved);
    const std::size_t begin = state.tags_unmoved - piece;
    std::memcpy(to.tags + begin, from.tags + begin, piece);
    store_in_order(state.tags_unmoved, begin);
  }
  std::memset(to.tags + from.units, buddy_tag::none, to.units - from.units);
  store_in_order(state.laid_out_size, state.growing_to);
}

}  // namespace

void bring_up_to_date(segment_header& header) noexcept {
  shared_buddy_state& state = header.buddy;
  // First complete any growth that a dead process began.
  if (state.growing_to > state.laid_out_size) finish_growth(header);
  const std::size_t size = header.current_size();
  if (size > state.laid_out_size) {
    store_in_order(state.tags_unmoved, layout_at(header, state.laid_out_size).units);
    store_in_order(state.growing_to, size);
    finish_growth(header);
  }
  const shared_buddy_storage storage{header};
  buddy_tree<shared_buddy_storage>{storage}.rebuild();
}

}  // namespace hardcap::detail

#endif
