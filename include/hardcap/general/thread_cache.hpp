// One thread's free blocks: a stack for each kind.
//
// It lies in the central heap, and gives all back when it is released. A stack starts with no room
// and doubles as it keeps running empty or over, so a thread holds memory in step with its use.
//
// Only the owner calls pop() and try_push(), and the rest needs the heap's mutex. The cells are
// atomic for the sake of other threads' searches for a double free, and relaxed but for publish().
// Each field is an array of words, so that a kind indexes it within one instruction.
#pragma once

#include <hardcap/general/central_heap.hpp>
#include <hardcap/heap/counter.hpp>

namespace hardcap::detail {

class thread_cache {
  // There is a null below each stack.
  using entry = atomic_cell<void*>;

 public:
  // With no room, it serves nothing and takes nothing, and no call writes to it.
  thread_cache() noexcept {
    for (atomic_cell<entry*>& top : tops_) top.store(&no_entries_, std::memory_order_relaxed);
    bottoms_.fill(&no_entries_);
    ends_.fill(&no_entries_);
  }

  [[gnu::always_inline]] void* pop(std::size_t kind) noexcept {
    entry* const place = top(kind);
    void* block = place->load(std::memory_order_relaxed);
    if (HARDCAP_DETAIL_UNLIKELY(block == nullptr)) return nullptr;
    publish(kind, place - 1);
    allocations_[kind].add_as_only_writer();
    return free_mark::wiped(block, small_mark_end);
  }

  // If there is room, and the block lacks the mark.
  [[gnu::always_inline]] bool try_push(std::size_t kind, void* block, std::size_t size) noexcept {
    entry* const place = top(kind);
    if (HARDCAP_DETAIL_UNLIKELY(place == ends_[kind])) return false;
    if (HARDCAP_DETAIL_UNLIKELY(free_mark::is_on(block, small_mark_end))) return false;
    marks::poison(free_mark::put_on(block, small_mark_end), size);
    place[1].store(block, std::memory_order_relaxed);
    publish(kind, place + 1);
    return true;
  }

  std::size_t depth(std::size_t kind) const noexcept { return height(kind, ends_[kind]); }
  std::size_t size(std::size_t kind) const noexcept { return height(kind, top(kind)); }
  std::uint64_t allocations(std::size_t kind) const noexcept { return allocations_[kind].value(); }

  bool holds(std::size_t kind, const void* block) const noexcept {
    return std::any_of(
        bottoms_[kind], tops_[kind].load(std::memory_order_acquire) + 1,
        [block](const entry& each) { return each.load(std::memory_order_relaxed) == block; });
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
    auto* const bottom =
        static_cast<entry*>(central.take_internal((new_depth + 1) * sizeof(entry)));
    if (bottom == nullptr) return;
    std::uninitialized_default_construct_n(bottom, new_depth + 1);
    const std::size_t count = size(kind);
    for (std::size_t at = 0; at <= count; ++at)
      bottom[at].store(bottoms_[kind][at].load(std::memory_order_relaxed),
                       std::memory_order_relaxed);
    capacity_ += capacity_of(new_depth - depth(kind), central.layout().shape(kind).size);
    if (depth(kind) != 0) central.give_back_internal(bottoms_[kind]);
    bottoms_[kind] = bottom;
    ends_[kind] = bottom + new_depth;
    publish(kind, bottom + count);
  }

  // Fills an empty stack half, so that the blocks come out in order of address.
  void refill(central_heap& central, std::size_t kind, page_choice from) noexcept {
    // They go straight into it, since the caller's stack may be a small fiber's.
    entry* const first = bottoms_[kind] + 1;
    const std::size_t most = half_of(kind);
    const std::size_t count =
        central.take_small(kind, from, most, [=](std::size_t at, void* block) {
          first[most - 1 - at].store(block, std::memory_order_relaxed);
        });
    for (std::size_t at = 0; count != most && at < count; ++at)
      first[at].store(first[most - count + at].load(std::memory_order_relaxed),
                      std::memory_order_relaxed);
    publish(kind, bottoms_[kind] + count);
  }

  // Gives back up to half of a stack. The blocks leave it first, so a fork never finds them twice.
  void flush(central_heap& central, std::size_t kind) noexcept {
    const std::size_t count = std::min(size(kind), half_of(kind));
    const entry* const old_top = top(kind);
    publish(kind, top(kind) - count);
    compiler_barrier();
    central.give_back_small(kind, count, [old_top](std::size_t at) {
      return (old_top - at)->load(std::memory_order_relaxed);
    });
  }

  // Gives back its blocks, its counts and its stacks.
  void release(central_heap& central) noexcept {
    for (std::size_t kind = 1; kind < central.layout().kind_count(); ++kind) {
      if (depth(kind) == 0) continue;
      while (size(kind) != 0) flush(central, kind);
      central.count_allocations(allocations(kind),
                                allocations(kind) * central.layout().shape(kind).size);
      central.give_back_internal(bottoms_[kind]);
    }
  }

 private:
  static constexpr std::size_t largest_batch = 128;
  template <class T>
  using by_kind = std::array<T, page_layout::most_kinds>;

  entry* top(std::size_t kind) const noexcept {
    return tops_[kind].load(std::memory_order_relaxed);
  }
  // Release, with the acquire in holds(): a reader sees the entries up to the top that it read.
  void publish(std::size_t kind, entry* place) noexcept {
    tops_[kind].store(place, std::memory_order_release);
  }
  std::size_t height(std::size_t kind, const entry* place) const noexcept {
    return static_cast<std::size_t>(place - bottoms_[kind]);
  }
  std::size_t half_of(std::size_t kind) const noexcept {
    return std::min(depth(kind) / 2, std::size_t{largest_batch});
  }

  by_kind<atomic_cell<entry*>> tops_;
  by_kind<entry*> ends_;
  by_kind<counter<atomic_cells>> allocations_;
  by_kind<entry*> bottoms_;
  by_kind<std::uint16_t> misses_{};
  std::size_t capacity_ = sizeof(thread_cache);
  unsigned denials_ = 0;
  entry no_entries_{nullptr};
};

}  // namespace hardcap::detail
