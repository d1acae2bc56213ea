// A process may be killed between any two instructions here. Each step either can be done again
// or takes effect in one store, and the compiler barriers keep the steps in order.
#if defined(__linux__)

#include <hardcap/shared/storage.hpp>

#include "joining.hpp"

namespace hardcap::detail {
namespace {

template <class T>
void store_in_order(T& field, T value) noexcept {
  compiler_barrier();
  *static_cast<volatile T*>(&field) = value;
  compiler_barrier();
}

// The tags lie after the atoms, so growth moves them up. They go from the top, in pieces no longer
// than the distance, so that a piece never overwrites its own source and can be copied again.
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
  std::memset(to.tags + from.atoms, buddy_tag::none, to.atoms - from.atoms);
  store_in_order(state.laid_out_size, state.growing_to);
}

bool is_buddy_plausible(segment_header& header) noexcept {
  const shared_buddy_state& state = header.buddy;
  if (state.atom_shift < floor_log2(smallest_atom) ||
      state.atom_shift > floor_log2(page_alignment) || state.laid_out_size < smallest_segment ||
      state.laid_out_size > state.growing_to || state.growing_to > header.current_size()) {
    return false;
  }
  const buddy_layout layout = layout_at(header, state.laid_out_size);
  if (state.tags_unmoved > layout.atoms) return false;
  // An interrupted update may leave any lists, but those are rebuilt before use.
  for (unsigned order = 0; state.updating == 0 && order < order_count; ++order) {
    const std::size_t first = state.tree.first_free[order];
    const bool listed = (state.tree.orders_with_free_blocks >> order & 1U) != 0;
    if (listed ? !layout.holds_block(first, order) : first != no_atom) return false;
  }
  return state.updating != 0 || state.tree.orders_with_free_blocks >> order_count == 0;
}

}  // namespace

void bring_up_to_date(segment_header& header) noexcept {
  shared_buddy_state& state = header.buddy;
  if (state.growing_to > state.laid_out_size) finish_growth(header);
  const std::size_t size = header.current_size();
  if (size > state.laid_out_size) {
    store_in_order(state.tags_unmoved, layout_at(header, state.laid_out_size).atoms);
    store_in_order(state.growing_to, size);
    finish_growth(header);
  }
  const shared_buddy_storage storage{header};
  buddy_tree<shared_buddy_storage>{storage}.rebuild();
}

segment_header& join_buddy(shared_segment& segment, std::size_t min_block) {
  const void* const caller = HARDCAP_DETAIL_CALLER;
  const unsigned atom_shift = checked_atom_shift(min_block, caller);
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
    header.buddy = {0, atom_shift, size, size, 0, {}};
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

}  // namespace hardcap::detail

#endif
