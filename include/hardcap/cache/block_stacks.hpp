// The storage of a thread cache: a stack of free blocks for each size class. A pool's cache has one
// stack, and the general heap's has many.
//
// A stack is an array of pointers, in memory that the heap supplies. Its lowest entry is always
// null, so pop() finds that the stack is empty from the entry that it loads anyway.
#pragma once

#include <algorithm>
#include <memory>

#include <hardcap/cache/free_mark.hpp>
#include <hardcap/heap/counter.hpp>

namespace hardcap::detail {

// Only one thread at a time writes the stacks: their owner, or a thread that has taken them over.
// So no access needs an atomic read-modify-write. The cells are atomic only because other threads
// read them, for statistics and to search for a double free. Every access is relaxed, except in
// publish() and holds().
//
// Each field is an array with a word for each stack, which one instruction can index. An array of
// structures makes the general heap about 5% slower.
template <std::size_t Count>
class block_stacks {
 public:
  using entry = atomic_cell<void*>;

  // The memory for a stack of up to `depth` blocks, and for the null below them.
  static constexpr std::size_t bytes_for(std::size_t depth) noexcept {
    return (depth + 1) * sizeof(entry);
  }

  // Gives a stack new memory of bytes_for(depth), and moves its blocks there. Each stack needs this
  // before any other call, and no other thread may read it meanwhile. Entries above the top are not
  // written, so their pages stay untouched until they are needed.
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

  // How many blocks a stack has room for, how many it holds, and how many pop() has handed out.
  std::size_t depth(std::size_t stack) const noexcept { return height(stack, ends_[stack]); }
  std::size_t size(std::size_t stack) const noexcept { return height(stack, top(stack)); }
  std::uint64_t allocations(std::size_t stack) const noexcept {
    return allocations_[stack].value();
  }

  // Takes the top block and wipes its free mark, or returns null if the stack is empty.
  [[gnu::always_inline]] void* pop(std::size_t stack, std::size_t mark_end) noexcept {
    entry* const place = top(stack);
    void* block = place->load(std::memory_order_relaxed);
    if (HARDCAP_DETAIL_UNLIKELY(block == nullptr)) return nullptr;
    publish(stack, place - 1);
    allocations_[stack].add_as_only_writer();
    return free_mark::wiped(block, mark_end);
  }

  // Gives a block the free mark, poisons it and pushes it. Returns false and changes nothing if the
  // stack is full, or if the block has the mark already and so may be a double free.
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

  // Whether `block` is in the stack. Any thread may ask.
  bool holds(std::size_t stack, const void* block) const noexcept {
    return std::any_of(
        bottoms_[stack], tops_[stack].load(std::memory_order_acquire) + 1,
        [block](const entry& each) { return each.load(std::memory_order_relaxed) == block; });
  }

  // Refills an empty stack. `take(put)` must call `put(position, block)` for positions 0, 1 and so
  // on, at most `most` times, and return the number of calls. pop() then gives position 0 first.
  // The blocks go straight into the stack, since a small fiber has no room for an array of them.
  template <class Take>
  void fill(std::size_t stack, std::size_t most, Take take) noexcept {
    entry* const bottom = bottoms_[stack];
    const std::size_t count = take([first = bottom + most](std::size_t position, void* block) {
      (first - position)->store(block, std::memory_order_relaxed);
    });
    // They were stored downwards from entry `most`, so a short batch leaves a gap to close.
    for (std::size_t at = 1; count != most && at <= count; ++at)
      copy(bottom[most - count + at], bottom[at]);
    publish(stack, bottom + count);
  }

  // Returns a function that gives the block at a position, where the present top is position 0. It
  // can still read blocks that drop() has removed since.
  auto from_top(std::size_t stack) const noexcept {
    return [first = top(stack)](std::size_t position) {
      return (first - position)->load(std::memory_order_relaxed);
    };
  }

  // Removes the top `count` blocks. Call it before giving them back to the heap. Otherwise their
  // next owner could find them here and report a double free, and the child of a fork could find
  // them both here and in the heap.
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
  // Sets the top. Release pairs with the acquire in holds(): a reader sees every entry up to the
  // top that it read.
  void publish(std::size_t stack, entry* place) noexcept {
    tops_[stack].store(place, std::memory_order_release);
  }
  std::size_t height(std::size_t stack, const entry* place) const noexcept {
    return static_cast<std::size_t>(place - bottoms_[stack]);
  }

  // A stack's top equals its bottom, the null entry, when it is empty, and its end when it is full.
  std::array<atomic_cell<entry*>, Count> tops_{};
  std::array<entry*, Count> ends_{};
  std::array<counter<atomic_cells>, Count> allocations_;
  std::array<entry*, Count> bottoms_{};
};

}  // namespace hardcap::detail
