// A pool with a stack of free blocks for each thread in front of the bitmap.
#pragma once

#include <algorithm>

#include <hardcap/block/pool.hpp>
#include <hardcap/block/thread_slots.hpp>
#include <hardcap/core/counter.hpp>

namespace hardcap::detail {

// All caches together hold at most an eighth of a pool, and one holds at most 32 KiB, so that few
// or large blocks are never stranded. Zero means no cache.
constexpr std::size_t cache_depth(std::size_t blocks, std::size_t block_size, std::size_t slots,
                                  std::size_t depth) noexcept {
  if (!HARDCAP_DETAIL_THREADS || block_size < sizeof(std::uint32_t)) return 0;
  const std::size_t allowed = std::min({depth, blocks / 8 / slots, 32768 / block_size});
  return allowed < 2 ? 0 : allowed;
}

// Only its own thread writes a cache, so no access needs a locked instruction. The cells are atomic
// for the sake of readers in other threads: statistics, and the search for a double free.
template <std::size_t N, std::size_t S, std::size_t Slots, std::size_t Depth>
class cached_pool : private direct_pool<N, S, bitmap<N, atomic_cells>> {
  using bitmap_type = bitmap<N, atomic_cells>;
  using direct = direct_pool<N, S, bitmap_type>;
  using group = typename bitmap_type::group;
  using index = std::conditional_t<(N >> 31U) == 0, std::uint32_t, std::size_t>;

 public:
  static constexpr std::size_t max_held_back = Slots * Depth;

  using direct::owns;
  using direct::peak;
  using direct::set_name;

  // NOLINTNEXTLINE(modernize-use-equals-default): `= default` would let `{}` zero the arena.
  cached_pool() noexcept {}

  void* take_quickly() noexcept {
    auto* own = static_cast<cache*>(slots_.cache_at_hand());
    return HARDCAP_DETAIL_LIKELY(own != nullptr) ? pop(*own) : nullptr;
  }

  void* take() noexcept {
    auto* own = static_cast<cache*>(slots_.acquire_cache());
    if (own == nullptr) {
      void* pointer = direct::take();
      return pointer != nullptr ? stamped(pointer, 0) : nullptr;
    }
    if (own->size() == 0) refill(*own);
    return pop(*own);
  }

  void give_back(void* pointer) noexcept {
    const std::size_t block = this->arena().block_at(pointer);
    auto* own = static_cast<cache*>(slots_.cache_at_hand());
    if (HARDCAP_DETAIL_LIKELY(own != nullptr && !looks_free(pointer, block))) {
      const word state = own->state.load(std::memory_order_relaxed);
      if (HARDCAP_DETAIL_LIKELY(size_in(state) < Depth)) return push(*own, state, pointer, block);
    }
    give_back_slowly(pointer);
  }

  void require_live(const void* pointer) const noexcept {
    const std::size_t block = this->arena().block_at(pointer);
    if (looks_free(pointer, block) && (this->blocks().is_free(block) || is_cached(block))) {
      this->arena().abort_as_free(pointer);
    }
  }

  pool_counts counts() const noexcept {
    pool_counts result = direct::counts();
    for (const cache& each : caches_) {
      const word state = each.state.load(std::memory_order_relaxed);
      result.allocations += (each.carries.value() << count_width) + state / one_allocation;
      result.in_use -= std::min(result.in_use, size_in(state));
    }
    return result;
  }

 private:
  using word = typename bitmap_type::word;
  // A cache's size and its count of allocations share a word, so one store updates both.
  static constexpr word one_allocation = word{1} << 16U;
  static constexpr unsigned count_width = std::numeric_limits<word>::digits - 16;
  static_assert(Depth < one_allocation);

  static std::size_t size_in(word state) noexcept { return state % one_allocation; }

  struct alignas(cache_line) cache {
    // Release, with the acquire in is_cached: a reader sees the entries below the size it read.
    void publish(word next) noexcept { state.store(next, std::memory_order_release); }
    std::size_t size() const noexcept { return size_in(state.load(std::memory_order_relaxed)); }
    void resize(std::size_t count) noexcept {
      publish(state.load(std::memory_order_relaxed) - size() + count);
    }

    atomic_cell<word> state{0};
    counter<atomic_cells> carries;
    std::array<atomic_cell<index>, Depth> blocks{};
  };

  void* pop(cache& own) noexcept {
    const word state = own.state.load(std::memory_order_relaxed);
    if (HARDCAP_DETAIL_UNLIKELY(size_in(state) == 0)) return nullptr;
    const std::size_t block =
        (own.blocks.data() + size_in(state))[-1].load(std::memory_order_relaxed);
    word next = 0;
    if (HARDCAP_DETAIL_UNLIKELY(__builtin_add_overflow(state, one_allocation - 1, &next))) {
      own.carries.add_as_only_writer();
    }
    own.publish(next);
    return stamped(this->arena().address(block), 0);
  }

  // A freed block ends in this mark, which allocation wipes. Finding it proves nothing, as user
  // data may look the same: it only says when the caches are worth searching.
  static constexpr std::uint32_t free_mark = 0xF4EEB10C;
  static constexpr std::size_t mark_offset = S - sizeof free_mark;

  static void* stamped(void* pointer, std::uint32_t mark) noexcept {
    marks::write(static_cast<char*>(pointer) + mark_offset, &mark, sizeof mark);
    return pointer;
  }

  bool looks_free(const void* pointer, std::size_t block) const noexcept {
    std::uint32_t mark = 0;
    marks::read(&mark, static_cast<const char*>(pointer) + mark_offset, sizeof mark);
    return HARDCAP_DETAIL_UNLIKELY(mark == free_mark) ||
           HARDCAP_DETAIL_UNLIKELY(this->blocks().is_free(block));
  }

  bool is_cached(std::size_t block) const noexcept {
    for (const cache& each : caches_) {
      const std::size_t size = size_in(each.state.load(std::memory_order_acquire));
      for (std::size_t position = 0; position < size; ++position) {
        if (each.blocks[position].load(std::memory_order_relaxed) == block) return true;
      }
    }
    return false;
  }

  static void push(cache& own, word state, void* pointer, std::size_t block) noexcept {
    marks::poison(stamped(pointer, free_mark), S);
    own.blocks[size_in(state)].store(static_cast<index>(block), std::memory_order_relaxed);
    own.publish(state + 1);
  }

  [[gnu::noinline]] void give_back_slowly(void* pointer) noexcept {
    require_live(pointer);
    auto* acquired = static_cast<cache*>(slots_.acquire_cache());
    if (acquired == nullptr) return direct::give_back(stamped(pointer, free_mark));
    cache& own = *acquired;
    if (own.size() == Depth) flush_one_leaf(own);
    push(own, own.state.load(std::memory_order_relaxed), pointer, this->arena().block_at(pointer));
  }

  void refill(cache& own) noexcept {
    const auto taken = this->blocks().claim_group(
        [](group free) { return bitmap_type::lowest_of(free.blocks, Depth / 2); });
    const std::size_t size = count_bits(taken.blocks);
    // Filled from the top, so that the lowest block is handed out first.
    std::size_t position = size;
    for (auto rest = taken.blocks; rest != 0; rest &= rest - 1) {
      const std::size_t block = taken.leaf * bitmap_type::width + lowest_bit_index(rest);
      own.blocks[--position].store(static_cast<index>(block), std::memory_order_relaxed);
    }
    own.resize(size);
  }

  // Returns the blocks on top that share a leaf. One update of the bitmap bounds the time of a
  // free.
  void flush_one_leaf(cache& own) noexcept {
    std::size_t size = own.size();
    const std::size_t leaf =
        own.blocks[size - 1].load(std::memory_order_relaxed) / bitmap_type::width;
    word blocks = 0;
    for (; size != 0; --size) {
      const std::size_t bit =
          own.blocks[size - 1].load(std::memory_order_relaxed) - leaf * bitmap_type::width;
      if (bit >= bitmap_type::width) break;
      blocks |= word{1} << bit;
    }
    // First, so that a block's next owner cannot find it here and suspect a double free.
    own.resize(size);
    this->blocks().release_group({leaf, blocks}, [] {
      abort_with("hardcap: a block in a thread's cache is already free: a double free.");
    });
  }

  static void drain(void* pool, void* ending) noexcept {
    cache& own = *static_cast<cache*>(ending);
    while (own.size() != 0) static_cast<cached_pool*>(pool)->flush_one_leaf(own);
  }

  std::array<cache, Slots> caches_;
  std::array<thread_slots::owner, Slots> owners_{};
  // Last, so that no ending thread sees a pool that is half built or half destroyed.
  thread_slots slots_{{caches_.data(), sizeof(cache), owners_.data(), Slots, this, &drain}};
};

}  // namespace hardcap::detail
