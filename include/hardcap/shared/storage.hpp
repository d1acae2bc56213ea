// The storage classes that put a buddy heap or a linear arena into a shared segment.
//
// Those two heaps get their memory, state and mutex from a storage class. The ones here find all
// three through the address of the segment's header, so any process can construct one at any time.
#pragma once

#include <hardcap/buddy/buddy_heap.hpp>
#include <hardcap/linear/linear_heap.hpp>
#include <hardcap/shared/segment.hpp>

namespace hardcap::detail {

// These two set up the heap if the segment has none yet. Otherwise they check that the segment
// holds an undamaged heap of the right kind.
[[gnu::noinline]] segment_header& join_buddy(shared_segment& segment, std::size_t min_block);
segment_header& join_linear(shared_segment& segment);

// Repairs the buddy heap after a process died in mid-update, and extends it over any space that
// grow() has added. The caller holds the segment's mutex.
void bring_up_to_date(segment_header& header) noexcept;

// Where the buddy heap's parts lie in a segment of `segment_size` bytes: first the units (the
// smallest blocks), and then one tag byte for each.
inline buddy_layout layout_at(segment_header& header, std::size_t segment_size) noexcept {
  // Every mapping begins on a page, so the arena needs no padding for alignment, and the layout is
  // the same in every process.
  const unsigned shift = header.buddy.unit_shift;
  const std::size_t units = (segment_size - segment_header_bytes) / ((std::size_t{1} << shift) + 1);
  return {header.heap_start(), header.heap_start() + (units << shift), units, 0, shift};
}

// What the three shared heaps have in common.
class shared_storage : public heap_defaults {
 public:
  // No poisoning: a sanitizer's state is private to one process, and another process may free or
  // reuse any block.
  using poisoning = no_poisoning;

  explicit shared_storage(segment_header& header) noexcept : header_{&header} {}

  segment_header& header() const noexcept { return *header_; }
  allocation_lock<atomic_cells>& lock_state() const noexcept { return header_->lock_state; }
  unsigned char* start() const noexcept { return header_->heap_start(); }
  std::size_t capacity() const noexcept { return header_->current_size() - segment_header_bytes; }
  memory_range memory() const noexcept { return {header_, header_->current_size()}; }

  // Relaxed: the flag publishes no other data.
  void set_abort_on_oom(bool enabled) const noexcept {
    aborts_on_oom_in(*header_).store(enabled, std::memory_order_relaxed);
  }
  bool aborts_on_oom() const noexcept {
    return aborts_on_oom_in(*header_).load(std::memory_order_relaxed);
  }

 private:
  segment_header* header_;
};

class shared_linear_storage : public shared_storage {
 public:
  using shared_storage::shared_storage;

  linear_cursor<atomic_cells>& cursor() const noexcept { return header().linear; }
  static capabilities caps() noexcept { return {true, true, true, true}; }
};

class shared_buddy_storage : public shared_storage {
 public:
  using shared_storage::shared_storage;

  // Acquires the segment's mutex, and brings the heap up to date if its last user left in
  // mid-update or the segment has grown. The compiler barriers here and in unlock() keep every
  // change to the heap within the time that `updating` is set.
  void lock(const void* caller = nullptr) const noexcept {
    shared_buddy_state& shared = header().buddy;
    acquire_segment_mutex(header(), caller);
    caller_ = caller;
    const bool interrupted = shared.updating != 0;
    shared.updating = 1;
    compiler_barrier();
    if (HARDCAP_DETAIL_UNLIKELY(interrupted || shared.laid_out_size != header().current_size())) {
      bring_up_to_date(header());
    }
  }

  void unlock() const noexcept {
    compiler_barrier();
    header().buddy.updating = 0;
    release_segment_mutex(header());
  }

  const void* caller() const noexcept { return caller_; }
  // Releases the mutex but leaves `updating` set, so that the next holder repairs the heap.
  void abandon() const noexcept { release_segment_mutex(header()); }

  buddy_state& state() const noexcept { return header().buddy.tree; }
  buddy_layout layout() const noexcept { return layout_at(header(), header().buddy.laid_out_size); }
  bool owns(const void* pointer) const noexcept {
    return layout_at(header(), header().current_size()).owns(pointer);
  }
  // Not deterministic: a call may have to repair the heap first.
  static capabilities caps() noexcept { return {true, false, false, true}; }

 private:
  // The return address of the call that holds the mutex, for reports. The mutex guards it.
  mutable const void* caller_ = nullptr;
};

}  // namespace hardcap::detail
