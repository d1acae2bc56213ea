// The binary buddy algorithm, which serves any size with a bound on both time and fragmentation.
//
// A request is rounded up to a power of two. A larger free block is halved until it has that size,
// and the two halves of a split are each other's buddies. A freed block merges with its buddy for
// as long as that is free too. Both take at most one step for each order. layout.hpp defines units,
// orders and tags.
//
// An update may stop at any instruction: a process that shares the heap can be killed, and a fork
// leaves other threads behind. So the tags of the used blocks are the only record that counts, and
// the free lists and live counts can be derived from them. Each allocation, free or resize takes
// effect in a single store to such a tag, and writes no link into memory that is tagged as used.
// rebuild() can therefore repair an update that stopped anywhere.
#pragma once

#include <hardcap/buddy/free_lists.hpp>
#include <hardcap/core/statistics.hpp>
#include <hardcap/heap/request.hpp>

namespace hardcap::detail {

// A short-lived view through which one call operates on the heap. `Storage` is as for buddy_heap.
// The caller holds the mutex. On a bad pointer or damage, the tree releases it and aborts.
template <class Storage>
class buddy_tree {
  using poisoning = typename Storage::poisoning;

 public:
  explicit buddy_tree(const Storage& storage) noexcept
      : storage_{storage},
        state_{storage.state()},
        layout_{storage.layout()},
        lists_{storage, layout_} {}

  // Takes the smallest free block that is large enough, and halves it as far as the request allows.
  // The bound in sizing.hpp depends on that choice.
  void* allocate(request& wanted) noexcept {
    const std::size_t bytes = bytes_needed_for(wanted);
    const unsigned order = order_for(bytes);
    const std::size_t candidates = state_.orders_with_free_blocks >> order;
    if (HARDCAP_DETAIL_UNLIKELY(candidates == 0)) return refuse(wanted, storage_);
    unsigned found = order + lowest_bit_index(candidates);
    const std::size_t unit = lists_.pop(found);
    while (found > order) {
      --found;
      lists_.push(unit + (std::size_t{1} << found), found);
    }
    unsigned char* start = layout_.address(unit);
    // This is zero unless the wanted alignment exceeds the origin's.
    const std::size_t padding = padding_for(address_of(start), wanted.alignment);
    ++state_.allocations;
    state_.peak_blocks = std::max(state_.peak_blocks, ++state_.live_blocks);
    account(0, layout_.bytes_of(order), wanted.bytes);
    commit(unit + (padding >> layout_.unit_shift), buddy_tag::of(buddy_tag::used, order));
    poisoning::hand_out(start + padding, wanted.bytes);
    return start + padding;
  }

  void deallocate(const void* pointer) noexcept {
    const std::size_t tagged = live_unit(pointer);
    unsigned order = buddy_tag::order(layout_.tags[tagged]);
    std::size_t unit = layout_.start_of(tagged, order);
    commit(tagged, buddy_tag::none);
    --state_.live_blocks;
    state_.live_bytes -= layout_.bytes_of(order);
    poisoning::poison(layout_.address(unit), layout_.bytes_of(order));
    for (std::size_t buddy = layout_.buddy_of(unit, order); lists_.is_free(buddy, order);
         buddy = layout_.buddy_of(unit, ++order)) {
      lists_.remove(buddy, order);
      unit = std::min(unit, buddy);
    }
    lists_.push(unit, order);
  }

  std::size_t usable_size(const void* pointer) const noexcept {
    const std::size_t tagged = live_unit(pointer);
    const unsigned order = buddy_tag::order(layout_.tags[tagged]);
    const std::size_t skipped = tagged - layout_.start_of(tagged, order);
    return layout_.bytes_of(order) - (skipped << layout_.unit_shift);
  }

  // Resizes a block in place. It grows by absorbing the free buddies above it, and shrinks by
  // freeing its upper halves.
  bool resize(resize_request& wanted) noexcept {
    void* const pointer = wanted.block;
    const std::size_t unit = live_unit(pointer);
    const unsigned order = buddy_tag::order(layout_.tags[unit]);
    // A block that was padded for alignment keeps its order.
    if (layout_.start_of(unit, order) != unit) {
      if (wanted.bytes > usable_size(pointer)) return false;
      poisoning::resize(pointer, wanted.bytes, usable_size(pointer));
      return true;
    }
    const unsigned target = order_for(wanted.bytes);
    if (target < order ? should_move_to_shrink(target, order, wanted)
                       : !can_grow(unit, order, target, wanted)) {
      return false;
    }
    for (unsigned step = order; step < target; ++step) {
      lists_.remove(layout_.buddy_of(unit, step), step);
    }
    commit(unit, buddy_tag::of(buddy_tag::used, target));
    poisoning::resize(pointer, wanted.bytes, layout_.bytes_of(std::max(order, target)));
    for (unsigned step = target; step < order; ++step) {
      lists_.push(layout_.buddy_of(unit, step), step);
    }
    account(layout_.bytes_of(order), layout_.bytes_of(target), wanted.bytes);
    return true;
  }

  // Frees every block. It also initialises fresh memory.
  void reset() noexcept {
    std::fill_n(layout_.tags, layout_.units, buddy_tag::none);
    compiler_barrier();
    poisoning::poison(layout_.arena, layout_.capacity());
    forget_derived_state();
    lists_.push_range(0, layout_.units);
  }

  // Repairs the heap by deriving everything else from the used tags. It does not change those, so
  // it can itself be interrupted and run again. Linear in the number of units.
  void rebuild() noexcept {
    forget_derived_state();
    std::size_t free_from = 0;
    for (std::size_t unit = 0; unit < layout_.units;) {
      const unsigned char tag = layout_.tags[unit];
      if (!buddy_tag::is_used(tag)) {
        // Writing only the tags that change saves the child of a fork from copying all their pages.
        if (tag != buddy_tag::none) layout_.tags[unit] = buddy_tag::none;
        ++unit;
        continue;
      }
      const unsigned order = buddy_tag::order(tag);
      const std::size_t start = layout_.start_of(unit, order);
      if (start < free_from || !layout_.holds_block(start, order)) {
        const void* const caller = storage_.caller();
        storage_.abandon();
        abort_with(
            wording("E52", "the buddy heap's bookkeeping was overwritten and cannot be repaired."),
            caller);
      }
      lists_.push_range(free_from, start);
      ++state_.live_blocks;
      state_.live_bytes += layout_.bytes_of(order);
      unit = free_from = start + (std::size_t{1} << order);
    }
    lists_.push_range(free_from, layout_.units);
    state_.peak_bytes = std::max(state_.peak_bytes, state_.live_bytes);
  }

  statistics stats() const noexcept {
    statistics result = from_counts(state_.allocations, state_.live_blocks);
    result.peak_blocks_used = state_.peak_blocks;
    result.bytes_in_use = state_.live_bytes;
    result.peak_bytes_used = state_.peak_bytes;
    result.capacity_bytes = layout_.capacity();
    result.total_bytes = state_.total_bytes;
    result.rounding_bytes = state_.rounding_bytes;
    result.largest_request = state_.largest_request;
    result.largest_free_block = largest_free_block(state_, layout_);
    return result;
  }

 private:
  static std::size_t largest_free_block(const buddy_state& state,
                                        const buddy_layout& layout) noexcept {
    const std::size_t orders = state.orders_with_free_blocks;
    return orders == 0 ? 0 : layout.bytes_of(floor_log2(orders));
  }

  // Whether realloc should move a shrinking block. Shrinking in place splits the block, and the
  // bound in sizing.hpp allows a split only while no smaller free block would do. If one would, the
  // move to it cannot fail.
  bool should_move_to_shrink(unsigned target, unsigned order,
                             const resize_request& wanted) const noexcept {
    const std::size_t smaller = state_.orders_with_free_blocks & low_bits_mask<std::size_t>(order);
    return wanted.wants_best_fit && smaller >> target != 0;
  }

  // Whether the block can reach order `target` in place: at each order on the way it must be the
  // lower half, with a free buddy. If not, this notes whether the heap has the room elsewhere.
  bool can_grow(std::size_t unit, unsigned order, unsigned target,
                resize_request& wanted) const noexcept {
    for (unsigned step = order; step < target; ++step) {
      const std::size_t buddy = layout_.buddy_of(unit, step);
      if (buddy > unit && lists_.is_free(buddy, step)) continue;
      const std::size_t others = state_.live_bytes - layout_.bytes_of(order);
      wanted.is_hemmed_in = wanted.bytes <= layout_.largest_block() &&
                            layout_.bytes_of(target) <= layout_.capacity() - others;
      return false;
    }
    return true;
  }

  // The size that a block must have to meet the request's alignment too. Up to the origin's
  // alignment, a block is aligned to its own size. Beyond that, it needs room for padding.
  std::size_t bytes_needed_for(const request& wanted) const noexcept {
    if (HARDCAP_DETAIL_LIKELY(wanted.alignment <= smallest_unit)) return wanted.bytes;
    const std::size_t given = layout_.origin_alignment();
    if (wanted.alignment <= given) return std::max(wanted.bytes, wanted.alignment);
    return saturating_add(std::max<std::size_t>(wanted.bytes, 1), wanted.alignment - given);
  }

  // The smallest order that holds `bytes`. It is at most order_count, for which no block is free.
  unsigned order_for(std::size_t bytes) const noexcept {
    const std::size_t units_beyond_one = (bytes - (bytes != 0 ? 1 : 0)) >> layout_.unit_shift;
    return floor_log2(units_beyond_one * 2 + 1);
  }

  // Works out why no block is free for a request, and refuses it. It is static so that no call
  // takes the tree's address, which lets the tree live in registers.
  [[gnu::cold, gnu::noinline]] static void* refuse(request& wanted,
                                                   const Storage& storage) noexcept {
    const buddy_tree tree{storage};
    const buddy_state& state = tree.state_;
    const buddy_layout& layout = tree.layout_;
    const std::size_t largest = layout.largest_block();
    if (largest == 0) {
      return wanted.refuse(failure_reason::exhausted,
                           wording("E22", "the heap was shut down. Use another."));
    }
    if (wanted.bytes > largest) {
      return wanted.refuse(
          failure_reason::too_large,
          wording("E23 %", "the heap's largest block is % bytes. Give it more memory."), largest);
    }
    const std::size_t bytes = tree.bytes_needed_for(wanted);
    if (bytes > largest) {
      return wanted.refuse(failure_reason::over_aligned,
                           wording("E24 % %",
                                   "an alignment of % needs more than the largest block, % bytes. "
                                   "Give the heap more memory."),
                           wanted.alignment, largest);
    }
    const std::size_t free_bytes = layout.capacity() - state.live_bytes;
    if (free_bytes < layout.bytes_of(tree.order_for(bytes))) {
      return wanted.refuse(
          failure_reason::exhausted,
          wording("E25 % %", "only % of the heap's % bytes are free. Give it more memory."),
          free_bytes, layout.capacity());
    }
    return wanted.refuse(failure_reason::fragmented,
                         wording("E26 % %",
                                 "% bytes are free, but the largest free block is %. Size the heap "
                                 "with buddy_capacity_for."),
                         free_bytes, largest_free_block(state, layout));
  }

  // The index of the unit that has the live block's tag. Aborts if `pointer` is not a live block.
  std::size_t live_unit(const void* pointer) const noexcept {
    const std::size_t offset = offset_from(layout_.arena, pointer);
    const std::size_t unit = offset >> layout_.unit_shift;
    if (HARDCAP_DETAIL_UNLIKELY(unit >= layout_.units || unit << layout_.unit_shift != offset ||
                                !buddy_tag::is_used(layout_.tags[unit]))) {
      reject(pointer, storage_);
    }
    return unit;
  }

  [[noreturn, gnu::cold, gnu::noinline]] static void reject(const void* pointer,
                                                            const Storage& storage) noexcept {
    const misuse kind = diagnose(pointer, storage.layout());
    const void* const caller = storage.caller();
    storage.unlock();
    abort_on(kind, pointer, storage.name(), caller);
  }

  // Says what is wrong with a pointer that is not a live block. One that lies anywhere in a free
  // block counts as a double free, since the freed block may have merged.
  static misuse diagnose(const void* pointer, const buddy_layout& layout) noexcept {
    if (!layout.owns(pointer)) return misuse::foreign_pointer;
    const std::size_t unit = offset_from(layout.arena, pointer) >> layout.unit_shift;
    for (unsigned order = 0; order < order_count; ++order) {
      const std::size_t start = layout.start_of(unit, order);
      if (start < layout.units && layout.tags[start] == buddy_tag::of(buddy_tag::free, order)) {
        return misuse::double_free;
      }
    }
    return misuse::interior_pointer;
  }

  // The single store in which an operation takes effect. A killed process stops between two
  // instructions, so compiler barriers are enough to order it against the rest of the update.
  void commit(std::size_t unit, unsigned char tag) noexcept {
    compiler_barrier();
    layout_.tags[unit] = tag;
    compiler_barrier();
  }

  // Updates the byte counts for a block that went from `old_block` bytes, or zero if it is new, to
  // `new_block` bytes, for a request of `asked`.
  void account(std::size_t old_block, std::size_t new_block, std::size_t asked) noexcept {
    state_.live_bytes += new_block - old_block;
    state_.peak_bytes = std::max(state_.peak_bytes, state_.live_bytes);
    state_.total_bytes += new_block;
    state_.rounding_bytes += new_block - asked;
    state_.largest_request = std::max(state_.largest_request, asked);
  }

  void forget_derived_state() noexcept {
    lists_.clear();
    state_.live_blocks = 0;
    state_.live_bytes = 0;
  }

  const Storage& storage_;
  buddy_state& state_;
  const buddy_layout layout_;
  free_lists<Storage> lists_;
};

}  // namespace hardcap::detail
