// A process may be killed between any two instructions here. Each step either can be done again
// or takes effect in one store, and the compiler barriers keep the steps in order.
#if defined(__linux__)

#include <hardcap/shared/storage.hpp>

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

}  // namespace hardcap::detail

#endif
