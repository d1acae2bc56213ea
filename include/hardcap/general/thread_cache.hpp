// One thread's free blocks: a stack for each kind.
//
// It lies in the central heap, and gives all back when it is released. A stack starts with no room
// and doubles as it keeps running empty or over, so a thread holds memory in step with its use.
//
// Only the owner calls pop() and try_push(), and the rest needs the heap's mutex.
#pragma once

#include <hardcap/cache/block_stacks.hpp>
#include <hardcap/general/central_heap.hpp>

namespace hardcap::detail {

class thread_cache : public block_stacks<page_layout::most_kinds> {
 public:
  // With no room, it serves nothing and takes nothing, and no call writes to it.
  thread_cache() noexcept {
    for (std::size_t kind = 0; kind < page_layout::most_kinds; ++kind)
      move_to(kind, &no_entries_, 0);
  }

  [[gnu::always_inline]] void* pop(std::size_t kind) noexcept {
    return block_stacks::pop(kind, small_mark_end);
  }
  [[gnu::always_inline]] bool try_push(std::size_t kind, void* block, std::size_t size) noexcept {
    return block_stacks::try_push(kind, block, size, small_mark_end);
  }

  // The bytes that it takes when all stacks are full, and what room for more blocks adds to that.
  std::size_t capacity() const noexcept { return capacity_; }
  static constexpr std::size_t capacity_of(std::size_t blocks, std::size_t size) noexcept {
    return blocks * (size + sizeof(entry));
  }

  // For a stack that has run empty or over: how deep it should be. Beyond `free_bytes`, it pays for
  // each 512 bytes that it grows by with one such miss. So memory goes where it saves most calls.
  std::size_t depth_after_miss(std::size_t kind, std::size_t size,
                               std::size_t free_bytes) noexcept {
    constexpr std::size_t deepest = 2048;
    constexpr std::size_t bytes_for_a_miss = 512;
    const std::size_t now = depth(kind);
    const std::size_t next = now != 0 ? 2 * now : std::clamp<std::size_t>(512 / size, 2, 16);
    // Even a tiny block may keep a page from other sizes.
    const std::size_t added = (next - now) * std::max<std::size_t>(size, 256);
    if (next > deepest || free_bytes + ++misses_[kind] * bytes_for_a_miss < added) return now;
    misses_[kind] = 0;
    return next;
  }

  // How often it was denied a deeper stack, this time included.
  unsigned count_denial() noexcept { return ++denials_; }

  // Does nothing if there is no memory for it.
  void deepen(central_heap& central, std::size_t kind, std::size_t new_depth) noexcept {
    void* memory = central.take_internal(bytes_for(new_depth));
    if (memory == nullptr) return;
    capacity_ += capacity_of(new_depth - depth(kind), central.layout().shape(kind).size);
    void* old_memory = memory_of(kind);
    move_to(kind, memory, new_depth);
    if (old_memory != &no_entries_) central.give_back_internal(old_memory);
  }

  // Fills an empty stack half, so that the blocks come out in order of address.
  void refill(central_heap& central, std::size_t kind, page_choice from) noexcept {
    const std::size_t most = half_of(kind);
    fill(kind, most, [&](auto put) { return central.take_small(kind, from, most, put); });
  }

  // Gives back up to half of a stack.
  void flush(central_heap& central, std::size_t kind) noexcept {
    const std::size_t count = std::min(size(kind), half_of(kind));
    const auto dropped = from_top(kind);
    drop(kind, count);
    central.give_back_small(kind, count, dropped);
  }

  // Gives back its blocks, its counts and its stacks.
  void release(central_heap& central) noexcept {
    for (std::size_t kind = 1; kind < central.layout().kind_count(); ++kind) {
      if (depth(kind) == 0) continue;
      while (size(kind) != 0) flush(central, kind);
      central.count_allocations(allocations(kind),
                                allocations(kind) * central.layout().shape(kind).size);
      central.give_back_internal(memory_of(kind));
    }
  }

 private:
  std::size_t half_of(std::size_t kind) const noexcept {
    constexpr std::size_t largest_batch = 128;
    return std::min(depth(kind) / 2, largest_batch);
  }

  std::array<std::uint16_t, page_layout::most_kinds> misses_{};
  std::size_t capacity_ = sizeof(thread_cache);
  unsigned denials_ = 0;
  entry no_entries_{nullptr};
};

}  // namespace hardcap::detail
