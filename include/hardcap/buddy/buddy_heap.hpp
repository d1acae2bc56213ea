// The buddy algorithm under a lock, wherever its memory lies.
#pragma once

#include <hardcap/buddy/inspection.hpp>
#include <hardcap/buddy/tree.hpp>
#include <hardcap/heap/heap_resource.hpp>
#include <hardcap/heap/mutex.hpp>

namespace hardcap::detail {

// `Storage` is a heap's gate and capabilities, plus state(), layout(), the type `marks`, and
// lock(caller), unlock(), abandon() and caller(), which do what those of a heap_mutex do.
template <class Storage>
class buddy_heap : public Storage {
 public:
  static constexpr bool closes_fast_path = true;

  using Storage::Storage;

  HARDCAP_DETAIL_FLAT void* allocate(request& wanted) noexcept {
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

// What every buddy resource offers. Allocating, freeing and resizing take one step per order.
template <class Storage>
class buddy_interface : public heap_resource<buddy_heap<Storage>> {
 public:
  [[gnu::always_inline]] ~buddy_interface() override = default;

  using buddy_interface::heap_resource::mlock;
  using buddy_interface::heap_resource::prefault;

  /// Whether `pointer` lies in the arena, allocated or not. Constant time; takes no lock.
  bool owns(const void* pointer) const noexcept { return this->observed().owns(pointer); }

  /// How many bytes of a live block may be used. Aborts for any other pointer. Constant time.
  [[gnu::noinline]] std::size_t usable_size(const void* pointer) const noexcept {
    const std::size_t bytes = this->observed().usable_size(pointer, HARDCAP_DETAIL_CALLER);
    Storage::poisoning::resize(pointer, bytes, bytes);
    return bytes;
  }

  /// True if the whole structure is sound. Linear in the capacity.
  bool check_integrity() const noexcept { return this->observed().check_integrity(); }

  /// Linear in the number of free blocks.
  free_block_report free_blocks() const noexcept { return this->observed().free_blocks(); }

  /// Frees every block at once. Peaks, totals and lock() stay. Linear in the capacity.
  void reset() noexcept { this->heap().reset(); }

 protected:
  using heap_resource<buddy_heap<Storage>>::heap_resource;
};

inline unsigned checked_atom_shift(std::size_t min_block, const void* caller) {
  if (!is_power_of_two(min_block) || min_block < smallest_atom || min_block > size_max / 4) {
    reject_argument(
        wording("E71 %",
                "a smallest block of % bytes is not possible. Pass a power of two from 16."),
        caller, min_block);
  }
  return floor_log2(min_block);
}

}  // namespace hardcap::detail
