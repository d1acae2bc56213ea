// Makes a heap of a linear_cursor and its memory. The same code serves an arena in one process and
// an arena in a shared segment, and a storage class supplies what differs.
//
// The arena records nothing about single blocks. So it cannot tell a block's size or notice a
// double free, and only the last block can grow in place.
#pragma once

#include <hardcap/heap/heap_resource.hpp>
#include <hardcap/heap/poison.hpp>
#include <hardcap/linear/cursor.hpp>

namespace hardcap::detail {

// `Storage` supplies the allocation lock, caps() and the defaults of heap_defaults. It also has
// cursor(), the arena's start() and capacity(), memory(), and the type `poisoning`, which tells
// sanitizers which bytes are handed out.
template <class Storage>
class linear_heap : public Storage {
  using poisoning = typename Storage::poisoning;

 public:
  static constexpr bool knows_sizes = false;

  using Storage::Storage;

  void* allocate_fast(std::size_t bytes, std::size_t alignment) noexcept {
    if (HARDCAP_DETAIL_UNLIKELY(bytes == 0 || !is_power_of_two(alignment))) return nullptr;
    const std::uintptr_t base = address_of(this->start());
    return take(bytes, [=](std::size_t at) { return padding_for(base + at, alignment); });
  }

  // Accepts any alignment from 1, even one that is not a power of two. A request for zero bytes
  // takes one byte, so that every pointer is distinct.
  void* allocate(request& wanted) noexcept {
    const std::size_t capacity = this->capacity();
    const std::size_t bytes = std::max<std::size_t>(wanted.bytes, 1);
    const auto padding_at = [&](std::size_t at) {
      const std::size_t excess = (address_of(this->start()) + at) % wanted.alignment;
      return excess == 0 ? 0 : std::min(wanted.alignment - excess, capacity);
    };
    if (void* block = take(bytes, padding_at)) return block;
    if (bytes > capacity) {
      return wanted.refuse(failure_reason::too_large,
                           wording("E34 %", "the arena holds % bytes. Make it larger."), capacity);
    }
    if (bytes > capacity - padding_at(0)) {
      return wanted.refuse(
          failure_reason::over_aligned,
          wording("E35 %", "the arena has no such room at an alignment of %. Make it larger."),
          wanted.alignment);
    }
    return wanted.refuse(
        failure_reason::exhausted,
        wording("E36 % %", "% of the arena's % bytes are used. Reset it, or make it larger."),
        this->cursor().used(), capacity);
  }

  // A free only checks that the pointer lies in the arena.
  bool deallocate_fast(void* pointer) const noexcept {
    return HARDCAP_DETAIL_LIKELY(owns(pointer));
  }
  void deallocate(void* pointer, std::size_t /*bytes*/, std::size_t /*alignment*/,
                  const void* caller) const noexcept {
    if (!owns(pointer)) abort_on(misuse::foreign_pointer, pointer, this->name(), caller);
  }

  // An upper bound on the block's size: its distance to the cursor.
  std::size_t usable_size(const void* pointer, const void* caller) const noexcept {
    const std::size_t offset = offset_from(this->start(), pointer);
    const std::size_t used = this->cursor().used();
    if (offset >= used) abort_on(misuse::not_live, pointer, this->name(), caller);
    return used - offset;
  }

  // Any block can shrink, although that frees nothing. Only the last block can grow.
  bool resize(resize_request& wanted) noexcept {
    const std::size_t size =
        std::clamp<std::size_t>(wanted.old_bytes, 1, usable_size(wanted.block, wanted.caller));
    if (wanted.bytes <= size) {
      poisoning::resize(wanted.block, wanted.bytes, size);
      return true;
    }
    const std::size_t end = offset_from(this->start(), wanted.block) + size;
    if (!this->cursor().extend(end, wanted.bytes - size, this->capacity())) return false;
    poisoning::resize(wanted.block, wanted.bytes, wanted.bytes);
    return true;
  }

  bool owns(const void* pointer) const noexcept {
    return offset_from(this->start(), pointer) < this->capacity();
  }

  statistics stats() const noexcept {
    statistics result = this->cursor().stats();
    result.capacity_bytes = this->capacity();
    result.largest_free_block = result.capacity_bytes - result.bytes_in_use;
    return result;
  }

  // Zeroes the arena up to the peak, since an earlier reset() leaves its data beyond the cursor.
  void wipe() noexcept {
    const std::size_t bytes = stats().peak_bytes_used;
    poisoning::unpoison(this->start(), bytes);
    std::memset(this->start(), 0, bytes);
    // The compiler must assume that this reads the zeros, so it cannot drop them as dead stores.
    __asm__ __volatile__("" : : "r"(this->start()) : "memory");
  }

  void reset() noexcept {
    if constexpr (!std::is_same_v<poisoning, no_poisoning>) {
      const std::size_t used = stats().peak_bytes_used + poison_granule;
      poisoning::poison(this->start(), std::min(used, this->capacity()));
    }
    this->cursor().rewind();
  }

 private:
  template <class Padding>
  void* take(std::size_t bytes, Padding padding_at) noexcept {
    unsigned char* start = this->start();
    const std::size_t offset = this->cursor().advance(bytes, this->capacity(), padding_at);
    if (offset == size_max) return nullptr;
    poisoning::hand_out(start + offset, bytes);
    return start + offset;
  }
};

// The members that all linear resources share, shared_linear_resource included.
template <class Storage>
class linear_interface : public heap_resource<linear_heap<Storage>> {
 public:
  [[gnu::always_inline]] ~linear_interface() override = default;

  using linear_interface::heap_resource::mlock;
  using linear_interface::heap_resource::prefault;

  /// The bytes that have been allocated since the last reset, including padding for alignment.
  /// Freeing a block does not lower it.
  ///
  /// Failure: none. Cost: constant. Threads: any, or one at a time with `single_threaded`.
  std::size_t used() const noexcept { return this->observed().cursor().used(); }

  /// The highest value that `used()` has ever had. A reset does not lower it.
  ///
  /// Failure: none. Cost: constant. Threads: any, or one at a time with `single_threaded`.
  std::size_t peak() const noexcept { return this->stats().peak_bytes_used; }

  /// The size of the arena in bytes, used or not.
  ///
  /// Failure: none. Cost: constant. Threads: any.
  std::size_t capacity() const noexcept { return this->observed().capacity(); }

  /// Whether `pointer` lies in this arena, whether or not it is allocated.
  ///
  /// Failure: none. Cost: constant. Threads: any.
  bool owns(const void* pointer) const noexcept { return this->observed().owns(pointer); }

  /// Frees every block at once, by moving the cursor back to the start. It runs no destructor and
  /// leaves the old bytes in place.
  ///
  /// Failure: none. Cost: constant. Threads: no other call may be in flight.
  void reset() noexcept { this->heap().reset(); }

  /// Zeroes every byte that was ever handed out, in a way that the optimiser cannot remove, and
  /// then frees every block as `reset()` does.
  ///
  /// Failure: none. Cost: linear in `peak()`. Threads: no other call may be in flight.
  void secure_reset() noexcept {
    this->heap().wipe();
    reset();
  }

 protected:
  using heap_resource<linear_heap<Storage>>::heap_resource;
};

// The `Storage` of a linear_heap that belongs to one process.
template <class Policy>
class local_linear_storage : public lockable_heap<cells_for<Policy>> {
  using cells = cells_for<Policy>;

 public:
  using poisoning = detail::poisoning;

  explicit local_linear_storage(memory_range given) noexcept
      : start_{static_cast<unsigned char*>(given.start)}, capacity_{given.bytes} {
    poisoning::poison(start_, capacity_);
  }
  ~local_linear_storage() { poisoning::unpoison(start_, capacity_); }

  linear_cursor<cells>& cursor() const noexcept { return cursor_; }
  unsigned char* start() const noexcept { return start_; }
  std::size_t capacity() const noexcept { return capacity_; }
  memory_range memory() const noexcept { return {start_, capacity_}; }
  static capabilities caps() noexcept {
    return {cells::concurrent, cells::concurrent && has_compare_exchange, true, true};
  }

 private:
  unsigned char* start_;
  std::size_t capacity_;
  mutable linear_cursor<cells> cursor_;
};

// Validates a constructor's buffer. A report names `caller`, or if that is null this function's
// return address, which lies in the user's code.
template <class Policy>
[[gnu::noinline]] memory_range linear_memory(void* start, std::size_t bytes,
                                             const void* caller = nullptr) {
  if (caller == nullptr) caller = HARDCAP_DETAIL_CALLER;
  if (start == nullptr) reject_argument(wording("E77", "the arena's buffer is null."), caller);
  constexpr std::size_t most = linear_cursor<cells_for<Policy>>::max_capacity;
  if (bytes > most)
    reject_argument(wording("E78 % %", "an arena of % bytes is too large. The most is %."), caller,
                    bytes, most);
  return {start, bytes};
}

template <class Policy>
using local_linear_interface = linear_interface<local_linear_storage<Policy>>;

}  // namespace hardcap::detail
