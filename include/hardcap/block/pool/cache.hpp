// One thread's stack of free blocks from one pool.
#pragma once

#include <hardcap/block/pool/pool.hpp>
#include <hardcap/core/counter.hpp>

namespace hardcap::detail {

// Only its own thread writes it, so no access needs a locked instruction. The cells are atomic for
// the sake of readers in other threads: statistics, and the search for a double free. They are
// relaxed but for `publish`.
template <class Pool>
class block_cache {
  using word = concurrent_bitmap::word;
  static constexpr unsigned width = concurrent_bitmap::width;

 public:
  using entry = atomic_cell<void*>;

  // `entries` has one more than `depth`: a null below the stack.
  block_cache(entry* entries, std::size_t depth) noexcept
      : top_{entries}, end_{entries + depth}, bottom_{entries} {}

  std::size_t depth() const noexcept { return static_cast<std::size_t>(end_ - bottom_); }
  std::size_t size() const noexcept { return static_cast<std::size_t>(top() - bottom_); }
  std::uint64_t allocations() const noexcept { return allocations_.value(); }

  // A freed block ends in a mark, which allocation wipes. Finding it proves nothing, as user data
  // may look the same: it only says when the caches are worth searching.
  static bool has_mark(const Pool& source, const void* block) noexcept {
    std::uint32_t mark = 0;
    marks::read(&mark, static_cast<const char*>(block) + source.size() - sizeof mark, sizeof mark);
    return mark == free_mark;
  }
  static void* unmarked(const Pool& source, void* block) noexcept {
    return stamped(source, block, 0);
  }

  void* pop(const Pool& source) noexcept {
    entry* const place = top();
    void* block = place->load(std::memory_order_relaxed);
    if (HARDCAP_DETAIL_UNLIKELY(block == nullptr)) return nullptr;
    publish(place - 1);
    allocations_.add_as_only_writer();
    return unmarked(source, block);
  }

  bool is_full() const noexcept { return top() == end_; }

  // If there is room, and the block lacks the mark.
  bool try_push(const Pool& source, void* block) noexcept {
    entry* const place = top();
    if (HARDCAP_DETAIL_UNLIKELY(place == end_)) return false;
    if (HARDCAP_DETAIL_UNLIKELY(has_mark(source, block))) return false;
    marks::poison(stamped(source, block, free_mark), source.size());
    place[1].store(block, std::memory_order_relaxed);
    publish(place + 1);
    return true;
  }

  bool holds(const void* block) const noexcept {
    return std::any_of(
        bottom_, top_.load(std::memory_order_acquire) + 1,
        [block](const entry& each) { return each.load(std::memory_order_relaxed) == block; });
  }

  // For an empty cache.
  void refill(Pool& source) noexcept {
    const auto taken = source.blocks().claim_bunch(depth() / 2, depth() / 2);
    const typename Pool::arena arena = source;
    // Filled from the top, so that the lowest block is handed out first.
    entry* const last = bottom_ + count_bits(taken.blocks);
    entry* place = last;
    for (word rest = taken.blocks; rest != 0; rest &= rest - 1) {
      (place--)->store(arena.address(taken.leaf * width + lowest_bit_index(rest)),
                       std::memory_order_relaxed);
    }
    publish(last);
  }

  // The top leaf may be only begun. Room for so few would bring the next flush at once, and for
  // ever.
  void make_room(Pool& source) noexcept {
    flush_one_leaf(source);
    if (depth() - size() < std::min<std::size_t>(depth(), width) / 2) flush_one_leaf(source);
  }

  // Returns the blocks on top that share a leaf. One update of the bitmap bounds the time of a
  // free.
  void flush_one_leaf(Pool& source) noexcept {
    const typename Pool::arena arena = source;
    const auto block_in = [&](const entry* place) {
      return arena.block_at(place->load(std::memory_order_relaxed));
    };
    entry* place = top();
    const std::size_t leaf = block_in(place) / width;
    word blocks = 0;
    for (const entry* const bottom = bottom_; place != bottom; --place) {
      const std::size_t bit = block_in(place) - leaf * width;
      if (bit >= width) break;
      blocks |= word{1} << bit;
    }
    // First, so that a block's next owner cannot find it here and suspect a double free.
    publish(place);
    source.blocks().release_bunch(
        {leaf, blocks}, [&source](std::size_t freed) { source.reject(source.address(freed)); });
  }

 private:
  static constexpr std::uint32_t free_mark = 0xF4EEB10C;

  static void* stamped(const Pool& source, void* block, std::uint32_t mark) noexcept {
    marks::write(static_cast<char*>(block) + source.size() - sizeof mark, &mark, sizeof mark);
    return block;
  }

  entry* top() const noexcept { return top_.load(std::memory_order_relaxed); }
  // Release, with the acquire in holds(): a reader sees the entries up to the top that it read.
  void publish(entry* place) noexcept { top_.store(place, std::memory_order_release); }

  atomic_cell<entry*> top_;
  entry* end_;
  entry* bottom_;
  counter<atomic_cells> allocations_;
};

}  // namespace hardcap::detail
