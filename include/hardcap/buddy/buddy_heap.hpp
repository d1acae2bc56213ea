// Makes a heap of the buddy algorithm in tree.hpp, by holding a mutex around each operation. The
// same code serves a heap in one process and a heap in a shared segment. A storage class supplies
// what differs: the memory and the mutex.
#pragma once

#include <hardcap/buddy/inspection.hpp>
#include <hardcap/buddy/tree.hpp>
#include <hardcap/heap/heap_resource.hpp>
#include <hardcap/heap/mutex.hpp>

namespace hardcap::detail {

// `Storage` supplies the allocation lock, caps() and the defaults of heap_defaults, and also:
//
//     state(), layout()     the buddy_state and the buddy_layout
//     lock(caller)          acquires the mutex, and repairs an unfinished update
//     unlock(), abandon()   release the mutex; abandon() leaves a repair to the next holder
//     caller()              what the holder passed to lock()
//     poisoning             the type that tells sanitizers which bytes are handed out
template <class Storage>
class buddy_heap : public Storage {
 public:
  // allocate_fast() always gives null here, so its caller need not test the allocation lock first.
  static constexpr bool closes_fast_path = true;

  using Storage::Storage;

  HARDCAP_DETAIL_FLATTEN void* allocate(request& wanted) noexcept {
    const mutex_guard<const Storage> held{*this, wanted.caller};
    return tree().allocate(wanted);
  }
  void deallocate(void* pointer, std::size_t /*bytes*/, std::size_t /*alignment*/,
                  const void* caller) noexcept {
    const mutex_guard<const Storage> held{*this, caller};
    tree().deallocate(pointer);
  }
  std::size_t usable_size(const void* pointer, const void* caller) const noexcept {
    const mutex_guard<const Storage> held{*this, caller};
    return tree().usable_size(pointer);
  }
  bool resize(resize_request& wanted) noexcept {
    const mutex_guard<const Storage> held{*this, wanted.caller};
    return tree().resize(wanted);
  }
  statistics stats() const noexcept {
    const mutex_guard<const Storage> held{*this};
    return tree().stats();
  }
  void reset() noexcept {
    const mutex_guard<const Storage> held{*this};
    tree().reset();
  }
  bool check_integrity() const noexcept {
    const mutex_guard<const Storage> held{*this};
    return is_sound<Storage>(*this);
  }
  free_block_report free_blocks() const noexcept {
    const mutex_guard<const Storage> held{*this};
    return list_free_blocks<Storage>(*this);
  }

 private:
  buddy_tree<Storage> tree() const noexcept { return buddy_tree<Storage>{*this}; }
};

// The members that all buddy resources share, shared_buddy_resource included.
template <class Storage>
class buddy_interface : public heap_resource<buddy_heap<Storage>> {
 public:
  [[gnu::always_inline]] ~buddy_interface() override = default;

  using buddy_interface::heap_resource::mlock;
  using buddy_interface::heap_resource::prefault;

  /// Whether `pointer` lies in this heap's arena, whether or not it is allocated.
  ///
  /// Failure: none. Cost: constant, with no mutex. Threads: any.
  bool owns(const void* pointer) const noexcept { return this->observed().owns(pointer); }

  /// How many bytes of the live block at `pointer` may be used: the power of two that the request
  /// was rounded up to, less any padding for alignment.
  ///
  /// Failure: aborts if `pointer` is not the start of a live block of this heap.
  /// Cost: constant.
  /// Threads: any, or one at a time with `single_threaded`.
  [[gnu::noinline]] std::size_t usable_size(const void* pointer) const noexcept {
    const std::size_t bytes = this->observed().usable_size(pointer, HARDCAP_DETAIL_CALLER);
    Storage::poisoning::resize(pointer, bytes, bytes);
    return bytes;
  }

  /// Checks the heap's bookkeeping, free lists and counts against each other, and returns true if
  /// they all agree.
  ///
  /// Failure: none; damage gives false.
  /// Cost: linear in the capacity, with the mutex held.
  /// Threads: any, or one at a time with `single_threaded`.
  bool check_integrity() const noexcept { return this->observed().check_integrity(); }

  /// Counts the free blocks of each size, to show how fragmented the heap is.
  ///
  /// Failure: none.
  /// Cost: linear in the number of free blocks, with the mutex held.
  /// Threads: any, or one at a time with `single_threaded`.
  free_block_report free_blocks() const noexcept { return this->observed().free_blocks(); }

  /// Frees every block at once, and runs no destructor. No earlier block may be used or freed
  /// afterwards. The peaks and totals in `stats()` are kept, and a locked resource stays locked.
  ///
  /// Failure: none.
  /// Cost: linear in the capacity, with the mutex held.
  /// Threads: any, or one at a time with `single_threaded`.
  void reset() noexcept { this->heap().reset(); }

 protected:
  using heap_resource<buddy_heap<Storage>>::heap_resource;
};

// Validates a constructor's `min_block`, and returns its logarithm.
inline unsigned checked_unit_shift(std::size_t min_block, const void* caller) {
  if (!is_power_of_two(min_block) || min_block < smallest_unit || min_block > size_max / 4) {
    reject_argument(
        wording("E71 %",
                "a smallest block of % bytes is not possible. Pass a power of two from 16."),
        caller, min_block);
  }
  return floor_log2(min_block);
}

}  // namespace hardcap::detail
