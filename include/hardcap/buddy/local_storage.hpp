// A buddy heap's state and lock, within one process.
#pragma once

#include <hardcap/buddy/buddy_heap.hpp>
#include <hardcap/core/fork_safe_mutex.hpp>
#include <hardcap/core/pages.hpp>
#include <hardcap/heap/aligned_bytes.hpp>

namespace hardcap::detail {

// The memory of a caller.
class buddy_buffer {
 public:
  buddy_buffer(void* buffer, std::size_t bytes, std::size_t min_block)
      : layout_{buddy_layout::within(buffer, bytes, checked_atom_shift(min_block))} {
    if (buffer == nullptr) reject_argument(text{} << "hardcap: the buddy heap's buffer is null.");
    if (layout_.atoms == 0) {
      reject_argument(text{} << "hardcap: a buffer of " << bytes
                             << " bytes is too small for a buddy heap. At this address it needs "
                             << padding_for(address_of(buffer), min_block) + min_block + 1 << ".");
    }
  }

  const buddy_layout& layout() const noexcept { return layout_; }

 private:
  buddy_layout layout_;
};

// Memory inside the object. Its layout is known at compile time.
template <std::size_t Bytes, std::size_t MinBlock>
class buddy_array {
  static_assert(is_power_of_two(MinBlock) && MinBlock >= smallest_atom,
                "hardcap: the smallest block must be a power of two from 16");
  static_assert(Bytes >= MinBlock, "hardcap: the heap must hold at least one smallest block");
  static constexpr std::size_t atoms = Bytes / MinBlock;

 public:
  // NOLINTNEXTLINE(modernize-use-equals-default): `= default` would let `{}` zero the arena.
  buddy_array() noexcept {}

  buddy_layout layout() const noexcept {
    return {bytes_.data(), bytes_.data() + atoms * MinBlock, atoms, 0, floor_log2(MinBlock)};
  }

 private:
  static constexpr std::size_t alignment =
      std::max(MinBlock, natural_alignment(std::size_t{1} << floor_log2(Bytes)));

  aligned_bytes<atoms*(MinBlock + 1), alignment> bytes_;
};

template <class Memory, class Lock>
class local_buddy_storage : public gated_heap<cells_for<Lock>> {
 public:
  using marks = detail::marks;

  local_buddy_storage() noexcept { start(); }
  local_buddy_storage(void* buffer, std::size_t bytes, std::size_t min_block)
      : memory_{buffer, bytes, min_block} {
    start();
  }
  local_buddy_storage(const local_buddy_storage&) = delete;
  local_buddy_storage& operator=(const local_buddy_storage&) = delete;
  ~local_buddy_storage() { marks::unpoison(layout().arena, layout().capacity()); }

  void lock() const noexcept {
    if (HARDCAP_DETAIL_UNLIKELY(mutex_.lock())) repair();
  }
  void abandon() const noexcept { mutex_.abandon(); }
  void unlock() const noexcept { mutex_.unlock(); }
  void notify(process_event event) noexcept { mutex_.notify(event); }

  buddy_state& state() const noexcept { return state_; }
  buddy_layout layout() const noexcept {
    buddy_layout current = memory_.layout();
    current.atoms = atoms_in_service_;
    return current;
  }

  bool owns(const void* pointer) const noexcept { return memory_.layout().owns(pointer); }
  memory_range memory() const noexcept {
    const buddy_layout whole = memory_.layout();
    return {whole.arena, whole.capacity() + whole.atoms};
  }
  static capabilities caps() noexcept { return {cells_for<Lock>::concurrent, false, true, true}; }

  bool try_shutdown() noexcept {
    const holding held{*this};
    if (state_.live_blocks != 0) return false;
    marks::unpoison(layout().arena, layout().capacity());
    atoms_in_service_ = 0;
    free_lists<local_buddy_storage>{*this, layout()}.clear();
    return true;
  }

 private:
  void start() noexcept {
    atoms_in_service_ = memory_.layout().atoms;
    buddy_tree<local_buddy_storage>{*this}.reset();
  }

  [[gnu::cold, gnu::noinline]] void repair() const noexcept {
    buddy_tree<local_buddy_storage>{*this}.rebuild();
  }

  mutable fork_safe_mutex<mutex_for<Lock>> mutex_;
  mutable buddy_state state_{};
  std::size_t atoms_in_service_ = 0;
  Memory memory_;
};

template <class Memory, class Lock>
class local_buddy_face : public buddy_face<local_buddy_storage<Memory, Lock>>,
                         public resident_memory<local_buddy_face<Memory, Lock>> {
 public:
  /// If nothing is allocated, refuses all later requests, never touches the memory again, and
  /// returns true. Otherwise it changes nothing.
  [[nodiscard]] bool try_shutdown() noexcept { return this->heap().try_shutdown(); }

 protected:
  using buddy_face<local_buddy_storage<Memory, Lock>>::buddy_face;

 private:
  friend resident_memory<local_buddy_face>;
  memory_range memory() noexcept { return this->heap().memory(); }
};

}  // namespace hardcap::detail
