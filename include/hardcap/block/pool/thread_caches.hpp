// A cache for each thread and each of a heap's pools.
#pragma once

#include <bitset>
#include <memory>

#include <hardcap/block/pool/cache.hpp>
#include <hardcap/block/pool/thread_slots.hpp>

namespace hardcap::detail {

// Its memory holds the slots' owners, a row of caches for each slot, and then their entries.
template <class Shape, std::size_t Slots, std::size_t Depth>
class thread_caches {
 public:
  using pool_type = pool<concurrent_bitmap, Shape>;

  // All caches together hold at most an eighth of a pool, so that few blocks are never stranded.
  static constexpr std::size_t held_back(size_class shape) noexcept {
    const std::size_t share = std::min(deepest(shape), shape.count / 8 / Slots);
    return share < 2 ? 0 : Slots * share;
  }

  static constexpr std::size_t bytes_for(size_class_list listed) noexcept {
    std::size_t bytes = owners_bytes + Slots * row_bytes(listed) + Slots * cache_line;
    for (const size_class& each : listed) bytes += (held_back(each) + Slots) * sizeof(entry);
    return align_up(bytes, cache_line);
  }

  thread_caches(pool_type* pools, size_class_list listed, unsigned char* memory) noexcept
      : pools_{pools},
        pool_count_{listed.size()},
        rows_{memory + owners_bytes},
        row_bytes_{row_bytes(listed)},
        slots_{{rows_, row_bytes_, lay_out(listed, memory), Slots, this, &drain}} {}

  void* take_quickly(pool_type& from, std::size_t index) noexcept {
    auto* row = static_cast<cache*>(slots_.cache_at_hand());
    return HARDCAP_DETAIL_LIKELY(row != nullptr) ? row[index].pop(from) : nullptr;
  }

  void* take(pool_type& from, std::size_t index) noexcept {
    if (cache* own = acquire(index)) {
      if (own->size() == 0) own->refill(from);
      return own->pop(from);
    }
    void* block = from.take_quickly();
    if (block == nullptr) block = from.take();
    return block != nullptr && has_caches(index) ? cache::unmarked(from, block) : block;
  }

  [[gnu::always_inline]] void give_back(pool_type& to, std::size_t index, void* pointer) noexcept {
    const std::size_t block = to.block_at(pointer);
    auto* row = static_cast<cache*>(slots_.cache_at_hand());
    if (HARDCAP_DETAIL_UNLIKELY(row == nullptr) ||
        HARDCAP_DETAIL_UNLIKELY(block >= to.blocks().high_water()) ||
        HARDCAP_DETAIL_UNLIKELY(to.blocks().is_free(block)) || !row[index].try_push(to, pointer)) {
      give_back_slowly(pointer, index);
    }
  }

  void require_live(const pool_type& of, std::size_t index, const void* pointer) const noexcept {
    of.require_live(pointer);
    if (!has_caches(index) || !cache::has_mark(of, pointer)) return;
    for (std::size_t slot = 0; slot < Slots; ++slot) {
      if (row_of(slot)[index].holds(pointer)) of.reject(pointer);
    }
  }

  statistics stats(const pool_type& of, std::size_t index) const noexcept {
    census counted = of.blocks().count();
    for (std::size_t slot = 0; slot < Slots; ++slot) {
      counted.claims += row_of(slot)[index].allocations();
      counted.taken -= std::min(counted.taken, row_of(slot)[index].size());
    }
    return of.stats(counted);
  }

 private:
  using cache = block_cache<pool_type>;
  using entry = typename cache::entry;

  static constexpr std::size_t owners_bytes =
      align_up(Slots * sizeof(thread_slots::owner), cache_line);
  static constexpr std::size_t row_bytes(size_class_list listed) noexcept {
    return align_up(listed.size() * sizeof(cache), cache_line);
  }

  // One cache holds at most 32 KiB, and a block needs room for the mark.
  static constexpr std::size_t deepest(size_class shape) noexcept {
    return shape.size < sizeof(std::uint32_t) ? 0 : std::min(Depth, 32768 / shape.size);
  }

  // Threads take the lowest slots, and most programs have few threads. So where there is not enough
  // for all, the first four share half of it besides, or all of it if the rest would be of no use.
  static constexpr std::size_t depth_of(std::size_t slot, size_class shape) noexcept {
    constexpr std::size_t favoured = std::min<std::size_t>(Slots, 4);
    const std::size_t all = held_back(shape);
    const std::size_t least = all / Slots < 4 ? 0 : all / Slots / 2;
    const std::size_t most =
        std::min(deepest(shape), (all - least * (Slots - favoured)) / favoured);
    if (slot < favoured) return most;
    const std::size_t rest = (all - most * favoured) / std::max<std::size_t>(Slots - favoured, 1);
    return rest < 2 ? 0 : rest;
  }

  cache* row_of(std::size_t slot) const noexcept {
    return reinterpret_cast<cache*>(rows_ + slot * row_bytes_);
  }
  bool has_caches(std::size_t index) const noexcept { return has_caches_[index]; }

  // Returns the owners.
  thread_slots::owner* lay_out(size_class_list listed, unsigned char* memory) noexcept {
    unsigned char* next = rows_ + Slots * row_bytes_;
    for (std::size_t slot = 0; slot < Slots; ++slot) {
      cache* place = row_of(slot);
      for (const size_class& each : listed) {
        auto* entries = reinterpret_cast<entry*>(next);
        std::uninitialized_value_construct_n(entries, depth_of(slot, each) + 1);
        has_caches_[static_cast<std::size_t>(place - row_of(slot))] = held_back(each) != 0;
        ::new (place++) cache{entries, depth_of(slot, each)};
        next += (depth_of(slot, each) + 1) * sizeof(entry);
      }
      next += padding_for(address_of(next), cache_line);
    }
    auto* owners = reinterpret_cast<thread_slots::owner*>(memory);
    std::uninitialized_value_construct_n(owners, Slots);
    return owners;
  }

  // Null if this thread has no cache for that pool.
  cache* acquire(std::size_t index) noexcept {
    auto* row = static_cast<cache*>(has_caches(index) ? slots_.acquire_cache() : nullptr);
    return row != nullptr && row[index].depth() != 0 ? row + index : nullptr;
  }

  [[gnu::noinline]] void give_back_slowly(void* pointer, std::size_t index) noexcept {
    pool_type& to = pools_[index];
    require_live(to, index, pointer);
    cache* own = acquire(index);
    if (own == nullptr) return to.give_back(pointer);
    if (own->is_full()) own->make_room(to);
    own->try_push(to, cache::unmarked(to, pointer));
  }

  static void drain(void* caches, void* ending) noexcept {
    const auto& self = *static_cast<thread_caches*>(caches);
    for (std::size_t index = 0; index < self.pool_count_; ++index) {
      cache& own = static_cast<cache*>(ending)[index];
      while (own.size() != 0) own.flush_one_leaf(self.pools_[index]);
    }
  }

  pool_type* pools_;
  std::size_t pool_count_;
  unsigned char* rows_;
  std::size_t row_bytes_;
  std::bitset<most_classes> has_caches_;
  // Last, so that no ending thread sees caches that are half built or half destroyed.
  thread_slots slots_;
};

}  // namespace hardcap::detail
