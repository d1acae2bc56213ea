// A thread cache holds free small blocks for one thread, its owner, so that most of that thread's
// calls need no mutex. It has a stack of pointers for each size class, and exchanges blocks with
// the central heap in batches. doc/internals/general-heap.md has a figure.
//
// Under a cap, a cache must not hold memory that its thread has no use for. So each stack starts
// with a depth, or capacity, of zero, and doubles only after enough misses. A miss is an allocation
// that finds the stack empty, or a free that finds it full. The cache and its stacks are internal
// spans, so releasing a cache returns all of its memory.
#pragma once

#include <hardcap/cache/block_stacks.hpp>
#include <hardcap/general/central_heap.hpp>

namespace hardcap::detail {

// Only the owner calls pop() and try_push(). All else needs the heap's mutex.
class thread_cache : public block_stacks<page_layout::max_classes> {
 public:
  // All stacks have depth zero, so pop() and try_push() fail without writing to the cache. That is
  // why one such empty cache can stand in for any number of threads.
  thread_cache() noexcept {
    for (std::size_t size_class = 0; size_class < page_layout::max_classes; ++size_class)
      move_to(size_class, &no_entries_, 0);
  }

  [[gnu::always_inline]] void* pop(std::size_t size_class) noexcept {
    return block_stacks::pop(size_class, small_mark_end);
  }
  [[gnu::always_inline]] bool try_push(std::size_t size_class, void* block,
                                       std::size_t size) noexcept {
    return block_stacks::try_push(size_class, block, size, small_mark_end);
  }

  // The bytes that the cache would tie up with all stacks full, including its own.
  std::size_t capacity() const noexcept { return capacity_; }
  // What room for `blocks` more blocks of `size` bytes adds to capacity().
  static constexpr std::size_t capacity_of(std::size_t blocks, std::size_t size) noexcept {
    return blocks * (size + sizeof(entry));
  }

  // Records a miss, and returns the depth that the stack should have now. A step of growth that
  // adds at most `allowance` bytes happens at once. A larger one waits for one miss for each 512
  // bytes beyond that, so memory goes to the stacks where it saves the most slow calls.
  std::size_t depth_after_miss(std::size_t size_class, std::size_t size,
                               std::size_t allowance) noexcept {
    constexpr std::size_t max_depth = 2048;
    constexpr std::size_t bytes_per_miss = 512;
    const std::size_t now = depth(size_class);
    const std::size_t next = now != 0 ? 2 * now : std::clamp<std::size_t>(512 / size, 2, 16);
    // A tiny block counts as 256 bytes, since it may keep a whole page from being freed.
    const std::size_t added = (next - now) * std::max<std::size_t>(size, 256);
    if (next > max_depth || allowance + ++misses_[size_class] * bytes_per_miss < added) return now;
    misses_[size_class] = 0;
    return next;
  }

  // Records that the cache's budget did not allow a deeper stack. Returns how often that happened.
  unsigned count_denial() noexcept { return ++denials_; }

  // Moves a stack to a larger span. Does nothing if there is no memory for one.
  void deepen(central_heap& central, std::size_t size_class, std::size_t new_depth) noexcept {
    void* memory = central.take_internal(bytes_for(new_depth));
    if (memory == nullptr) return;
    capacity_ +=
        capacity_of(new_depth - depth(size_class), central.layout().shape(size_class).size);
    void* old_memory = memory_of(size_class);
    move_to(size_class, memory, new_depth);
    if (old_memory != &no_entries_) central.give_back_internal(old_memory);
  }

  // Puts up to one batch on an empty stack. The blocks of each page come out in order of address.
  void refill(central_heap& central, std::size_t size_class, page_choice from) noexcept {
    const std::size_t limit = batch_size(size_class);
    fill(size_class, limit,
         [&](auto put) { return central.take_small(size_class, from, limit, put); });
  }

  // Returns up to one batch from the top of a stack to the central heap.
  void flush(central_heap& central, std::size_t size_class) noexcept {
    const std::size_t count = std::min(size(size_class), batch_size(size_class));
    const auto dropped = from_top(size_class);
    drop(size_class, count);
    central.give_back_small(size_class, count, dropped);
  }

  // Returns all blocks and stacks to the central heap, and adds the allocation counts to its
  // totals. The caller frees the cache itself.
  void release(central_heap& central) noexcept {
    for (std::size_t size_class = 1; size_class < central.layout().class_count(); ++size_class) {
      if (depth(size_class) == 0) continue;
      while (size(size_class) != 0) flush(central, size_class);
      central.count_allocations(allocations(size_class),
                                allocations(size_class) * central.layout().shape(size_class).size);
      central.give_back_internal(memory_of(size_class));
    }
  }

 private:
  // Half the depth, so that after a refill or a flush both allocations and frees can go on.
  std::size_t batch_size(std::size_t size_class) const noexcept {
    constexpr std::size_t max_batch = 128;
    return std::min(depth(size_class) / 2, max_batch);
  }

  // For each size class, the misses since its stack last qualified for growth.
  std::array<std::uint16_t, page_layout::max_classes> misses_{};
  std::size_t capacity_ = sizeof(thread_cache);
  unsigned denials_ = 0;
  // The null bottom entry that all stacks of depth zero share.
  entry no_entries_{nullptr};
};

}  // namespace hardcap::detail
