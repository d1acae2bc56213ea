// One thread's stack of a pool's free blocks.
#pragma once

#include <algorithm>
#include <memory>

#include <hardcap/cache/free_mark.hpp>
#include <hardcap/heap/counter.hpp>

namespace hardcap::detail {

// Only its own thread writes it, so no access needs a locked instruction. The cells are atomic for
// the sake of readers in other threads: statistics, and the search for a double free. They are
// relaxed but for `publish`.
class block_cache {
 public:
  using entry = atomic_cell<void*>;

  // There is a null below the stack.
  static constexpr std::size_t bytes_for(std::size_t depth) noexcept {
    return (depth + 1) * sizeof(entry);
  }

  // An entry is not read before it has been pushed, so only that null is written.
  block_cache(void* entries, std::size_t depth) noexcept
      : top_{static_cast<entry*>(entries)}, end_{top() + depth}, bottom_{top()} {
    std::uninitialized_default_construct_n(bottom_, depth + 1);
    bottom_->store(nullptr, std::memory_order_relaxed);
  }

  std::size_t depth() const noexcept { return static_cast<std::size_t>(end_ - bottom_); }
  std::size_t size() const noexcept { return static_cast<std::size_t>(top() - bottom_); }
  bool is_full() const noexcept { return top() == end_; }
  std::uint64_t allocations() const noexcept { return allocations_.value(); }

  // What pop() would give.
  void* next() const noexcept { return top()->load(std::memory_order_relaxed); }

  void* pop(std::size_t mark_end) noexcept {
    entry* const place = top();
    void* block = place->load(std::memory_order_relaxed);
    if (HARDCAP_DETAIL_UNLIKELY(block == nullptr)) return nullptr;
    publish(place - 1);
    allocations_.add_as_only_writer();
    return free_mark::wiped(block, mark_end);
  }

  // If there is room, and the block lacks the mark.
  bool try_push(void* block, std::size_t block_size, std::size_t mark_end) noexcept {
    entry* const place = top();
    if (HARDCAP_DETAIL_UNLIKELY(place == end_)) return false;
    if (HARDCAP_DETAIL_UNLIKELY(free_mark::is_on(block, mark_end))) return false;
    marks::poison(free_mark::put_on(block, mark_end), block_size);
    place[1].store(block, std::memory_order_relaxed);
    publish(place + 1);
    return true;
  }

  bool holds(const void* block) const noexcept {
    return std::any_of(
        bottom_, top_.load(std::memory_order_acquire) + 1,
        [block](const entry& each) { return each.load(std::memory_order_relaxed) == block; });
  }

  // For an empty cache. The blocks will be handed out in the order in which `next()` gives them.
  template <class Next>
  void fill(std::size_t count, Next next) noexcept {
    entry* const bottom = bottom_;
    for (entry* place = bottom + count; place != bottom; --place)
      place->store(next(), std::memory_order_relaxed);
    publish(bottom + count);
  }

  // Drops blocks from the top for as long as `takes(block)` says so. Do this before anyone else can
  // have them, or their next owner would find them here and suspect a double free.
  template <class Takes>
  void unload(Takes takes) noexcept {
    entry* place = top();
    for (const entry* const bottom = bottom_;
         place != bottom && takes(place->load(std::memory_order_relaxed));)
      --place;
    publish(place);
  }

 private:
  entry* top() const noexcept { return top_.load(std::memory_order_relaxed); }
  // Release, with the acquire in holds(): a reader sees the entries up to the top that it read.
  void publish(entry* place) noexcept { top_.store(place, std::memory_order_release); }

  atomic_cell<entry*> top_;
  entry* end_;
  entry* bottom_;
  counter<atomic_cells> allocations_;
};

}  // namespace hardcap::detail
