// One thread's free blocks, in a stack for each size. A pool has one size, and the general heap
// many.
#pragma once

#include <algorithm>
#include <memory>

#include <hardcap/cache/free_mark.hpp>
#include <hardcap/heap/counter.hpp>

namespace hardcap::detail {

// One thread at a time writes them: their owner, or one that has taken them from it. So no access
// needs a locked instruction. The cells are atomic for the sake of readers in other threads:
// statistics, and the search for a double free. They are relaxed but for publish().
//
// Each field is an array of words, which one instruction can index. An array of structures makes
// the general heap about 5% slower.
template <std::size_t Count>
class block_stacks {
 public:
  using entry = atomic_cell<void*>;

  // There is a null below each stack.
  static constexpr std::size_t bytes_for(std::size_t depth) noexcept {
    return (depth + 1) * sizeof(entry);
  }

  // Moves a stack into memory of bytes_for(depth), while no other thread reads it. Each stack needs
  // this before any other call. An entry is not read before it has been pushed, so the rest of that
  // memory stays untouched.
  void move_to(std::size_t stack, void* memory, std::size_t depth) noexcept {
    auto* const bottom = static_cast<entry*>(memory);
    const std::size_t count = size(stack);
    std::uninitialized_default_construct_n(bottom, depth + 1);
    bottom->store(nullptr, std::memory_order_relaxed);
    for (std::size_t at = 1; at <= count; ++at) copy(bottoms_[stack][at], bottom[at]);
    bottoms_[stack] = bottom;
    ends_[stack] = bottom + depth;
    publish(stack, bottom + count);
  }
  void* memory_of(std::size_t stack) const noexcept { return bottoms_[stack]; }

  // How many blocks it has room for, and how many it holds.
  std::size_t depth(std::size_t stack) const noexcept { return height(stack, ends_[stack]); }
  std::size_t size(std::size_t stack) const noexcept { return height(stack, top(stack)); }
  std::uint64_t allocations(std::size_t stack) const noexcept {
    return allocations_[stack].value();
  }

  [[gnu::always_inline]] void* pop(std::size_t stack, std::size_t mark_end) noexcept {
    entry* const place = top(stack);
    void* block = place->load(std::memory_order_relaxed);
    if (HARDCAP_DETAIL_UNLIKELY(block == nullptr)) return nullptr;
    publish(stack, place - 1);
    allocations_[stack].add_as_only_writer();
    return free_mark::wiped(block, mark_end);
  }

  // If there is room, and the block lacks the mark.
  [[gnu::always_inline]] bool try_push(std::size_t stack, void* block, std::size_t block_size,
                                       std::size_t mark_end) noexcept {
    entry* const place = top(stack);
    if (HARDCAP_DETAIL_UNLIKELY(place == ends_[stack])) return false;
    if (HARDCAP_DETAIL_UNLIKELY(free_mark::is_on(block, mark_end))) return false;
    poisoning::poison(free_mark::put_on(block, mark_end), block_size);
    place[1].store(block, std::memory_order_relaxed);
    publish(stack, place + 1);
    return true;
  }

  bool holds(std::size_t stack, const void* block) const noexcept {
    return std::any_of(
        bottoms_[stack], tops_[stack].load(std::memory_order_acquire) + 1,
        [block](const entry& each) { return each.load(std::memory_order_relaxed) == block; });
  }

  // For an empty stack. `take(put)` calls `put(position, block)` up to `most` times, and returns
  // how often. The blocks go straight in, since a small fiber has no room for an array of them, and
  // they come out in the order of their positions.
  template <class Take>
  void fill(std::size_t stack, std::size_t most, Take take) noexcept {
    entry* const bottom = bottoms_[stack];
    const std::size_t count = take([first = bottom + most](std::size_t position, void* block) {
      (first - position)->store(block, std::memory_order_relaxed);
    });
    for (std::size_t at = 1; count != most && at <= count; ++at)
      copy(bottom[most - count + at], bottom[at]);
    publish(stack, bottom + count);
  }

  // A function from a position to the block there, with the top as zero. It still works after
  // drop().
  auto from_top(std::size_t stack) const noexcept {
    return [first = top(stack)](std::size_t position) {
      return (first - position)->load(std::memory_order_relaxed);
    };
  }

  // Do this before anyone else can have the blocks. Otherwise their next owner would find them here
  // and suspect a double free, and the child of a fork would find them twice.
  void drop(std::size_t stack, std::size_t count) noexcept {
    publish(stack, top(stack) - count);
    compiler_barrier();
  }

 private:
  static void copy(const entry& from, entry& to) noexcept {
    to.store(from.load(std::memory_order_relaxed), std::memory_order_relaxed);
  }
  entry* top(std::size_t stack) const noexcept {
    return tops_[stack].load(std::memory_order_relaxed);
  }
  // Release, with the acquire in holds(): a reader sees the entries up to the top that it read.
  void publish(std::size_t stack, entry* place) noexcept {
    tops_[stack].store(place, std::memory_order_release);
  }
  std::size_t height(std::size_t stack, const entry* place) const noexcept {
    return static_cast<std::size_t>(place - bottoms_[stack]);
  }

  std::array<atomic_cell<entry*>, Count> tops_{};
  std::array<entry*, Count> ends_{};
  std::array<counter<atomic_cells>, Count> allocations_;
  std::array<entry*, Count> bottoms_{};
};

}  // namespace hardcap::detail
