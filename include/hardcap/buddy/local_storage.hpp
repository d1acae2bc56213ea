// The storage of a buddy heap that belongs to one process: its memory, its state and its mutex.
// shared/storage.hpp has the counterpart for a shared segment.
#pragma once

#include <hardcap/buddy/buddy_heap.hpp>
#include <hardcap/heap/aligned_bytes.hpp>
#include <hardcap/heap/mutex.hpp>

namespace hardcap::detail {

// Memory that the user supplies.
class buddy_buffer {
 public:
  // Validates the arguments. It is not inlined, so its return address lies in the user's code,
  // which a report can then name.
  [[gnu::noinline]] buddy_buffer(void* buffer, std::size_t bytes, std::size_t min_block)
      : layout_{buddy_layout::within(buffer, bytes,
                                     checked_unit_shift(min_block, HARDCAP_DETAIL_CALLER))} {
    if (buffer == nullptr)
      reject_argument(wording("E73", "the buddy heap's buffer is null."), HARDCAP_DETAIL_CALLER);
    if (layout_.units == 0) {
      reject_argument(
          wording("E74 % %",
                  "a buffer of % bytes is too small for a buddy heap. At this address it needs %."),
          HARDCAP_DETAIL_CALLER, bytes, padding_for(address_of(buffer), min_block) + min_block + 1);
    }
  }

  const buddy_layout& layout() const noexcept { return layout_; }

 private:
  buddy_layout layout_;
};

// Memory inside the object, whose layout is known at compile time.
template <std::size_t Bytes, std::size_t MinBlock>
class buddy_array {
  static_assert(is_power_of_two(MinBlock) && MinBlock >= smallest_unit,
                "hardcap: the smallest block must be a power of two from 16");
  static_assert(Bytes >= MinBlock, "hardcap: the heap must hold at least one smallest block");
  static constexpr std::size_t units = Bytes / MinBlock;

 public:
  // NOLINTNEXTLINE(modernize-use-equals-default): `= default` would let `{}` zero the arena.
  buddy_array() noexcept {}

  buddy_layout layout() const noexcept {
    return {bytes_.data(), bytes_.data() + units * MinBlock, units, 0, floor_log2(MinBlock)};
  }

 private:
  // The arena is aligned so that large blocks are too. Under an operating system the padding is
  // never touched and costs nothing. In firmware it would take RAM, so less is used.
  static constexpr std::size_t max_alignment = HARDCAP_DETAIL_THREADS ? page_alignment : cache_line;
  static constexpr std::size_t alignment =
      std::max(MinBlock, std::min(max_alignment, std::size_t{1} << floor_log2(Bytes)));

  aligned_bytes<units*(MinBlock + 1), alignment> bytes_;
};

// The `Storage` of a buddy_heap. `Memory` is buddy_buffer or a buddy_array.
template <class Memory, class Policy>
class local_buddy_storage : public lockable_heap<cells_for<Policy>> {
 public:
  using poisoning = detail::poisoning;

  local_buddy_storage() noexcept { start(); }
  explicit local_buddy_storage(const Memory& given) noexcept : memory_{given} { start(); }
  local_buddy_storage(const local_buddy_storage&) = delete;
  local_buddy_storage& operator=(const local_buddy_storage&) = delete;
  ~local_buddy_storage() { poisoning::unpoison(layout().arena, layout().capacity()); }

  void lock(const void* caller = nullptr) const noexcept {
    if (HARDCAP_DETAIL_UNLIKELY(mutex_.lock(caller))) repair();
  }
  const void* caller() const noexcept { return mutex_.caller(); }
  void abandon() const noexcept { mutex_.abandon(); }
  void unlock() const noexcept { mutex_.unlock(); }
  void notify(process_event event) noexcept { mutex_.notify(event); }

  buddy_state& state() const noexcept { return state_; }
  buddy_layout layout() const noexcept {
    buddy_layout current = memory_.layout();
    current.units = units_in_service_;
    return current;
  }

  bool owns(const void* pointer) const noexcept { return memory_.layout().owns(pointer); }
  memory_range memory() const noexcept {
    const buddy_layout whole = memory_.layout();
    return {whole.arena, whole.capacity() + whole.units};
  }
  static capabilities caps() noexcept { return {cells_for<Policy>::concurrent, false, true, true}; }

  bool try_shutdown() noexcept {
    const mutex_guard held{*this};
    if (state_.live_blocks != 0) return false;
    poisoning::unpoison(layout().arena, layout().capacity());
    units_in_service_ = 0;
    free_lists<local_buddy_storage>{*this, layout()}.clear();
    return true;
  }

 private:
  void start() noexcept {
    units_in_service_ = memory_.layout().units;
    buddy_tree<local_buddy_storage>{*this}.reset();
  }

  [[gnu::cold, gnu::noinline]] void repair() const noexcept {
    buddy_tree<local_buddy_storage>{*this}.rebuild();
  }

  mutable heap_mutex<Policy> mutex_;
  mutable buddy_state state_{};
  // All units of the memory, or zero after try_shutdown(). With none, every request is refused and
  // no operation touches the memory.
  std::size_t units_in_service_ = 0;
  Memory memory_;
};

// The members that basic_buddy_resource and static_buddy_resource have beyond buddy_interface.
template <class Memory, class Policy>
class local_buddy_interface : public buddy_interface<local_buddy_storage<Memory, Policy>> {
 public:
  [[gnu::always_inline]] ~local_buddy_interface() override = default;

  /// Gives up the heap's memory for good if no block is allocated, and returns true. The resource
  /// then refuses every request and never touches that memory again, so you may reuse its buffer.
  ///
  /// Failure: returns false and changes nothing if a block is still allocated.
  /// Cost: constant.
  /// Threads: any, or one at a time with `single_threaded`.
  [[nodiscard]] bool try_shutdown() noexcept { return this->heap().try_shutdown(); }

 protected:
  using buddy_interface<local_buddy_storage<Memory, Policy>>::buddy_interface;
};

}  // namespace hardcap::detail
