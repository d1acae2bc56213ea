// A cache for each thread and each of a heap's pools.
#pragma once

#include <bitset>
#include <memory>
#include <utility>

#include <hardcap/block/bitmap/bitmap.hpp>
#include <hardcap/block/pool/pool.hpp>
#include <hardcap/block/pool/thread_slots.hpp>
#include <hardcap/cache/block_stacks.hpp>

namespace hardcap::detail {

// One thread's cache for one pool. Its only stack is number 0. src/gdb finds the type by this name.
struct pool_cache : block_stacks<1> {};

// A block's mark is at its end, where a late write is least likely to hide it.
//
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
    for (const size_class& each : listed) bytes += (held_back(each) + Slots) * sizeof(cache::entry);
    return align_up(bytes, cache_line);
  }

  thread_caches(pool_type* pools, size_class_list listed, unsigned char* memory) noexcept
      : pools_{pools},
        pool_count_{listed.size()},
        rows_{memory + owners_bytes},
        row_bytes_{row_bytes(listed)},
        slots_{{lay_out(listed, memory), Slots, this, &row_in, &drain}} {}

  void* take_fast(pool_type& from, std::size_t index) noexcept {
    auto* row = static_cast<cache*>(slots_.cache_at_hand());
    return HARDCAP_DETAIL_LIKELY(row != nullptr) ? row[index].pop(0, from.size()) : nullptr;
  }

  void* take(pool_type& from, std::size_t index) noexcept {
    if (cache* own = acquire(index)) {
      if (own->size(0) == 0) refill(*own, from);
      return own->pop(0, from.size());
    }
    void* block = from.take_fast();
    if (block == nullptr) block = from.take();
    return block != nullptr && has_caches(index) ? free_mark::wiped(block, from.size()) : block;
  }

  [[gnu::always_inline]] bool give_back_fast(pool_type& to, std::size_t index,
                                             void* pointer) noexcept {
    auto* row = static_cast<cache*>(slots_.cache_at_hand());
    return HARDCAP_DETAIL_LIKELY(row != nullptr) && to.is_taken(pointer) &&
           row[index].try_push(0, pointer, to.size(), to.size());
  }

  void give_back(pool_type& to, std::size_t index, void* pointer, const void* caller) noexcept {
    if (!is_live(to, index, pointer)) to.reject(pointer, caller);
    cache* own = acquire(index);
    // The mark goes on here too, since the block may come into another thread's cache.
    if (own == nullptr)
      return to.give_back(has_caches(index) ? free_mark::put_on(pointer, to.size()) : pointer,
                          caller);
    if (own->size(0) == own->depth(0)) make_room(*own, to, caller);
    own->try_push(0, free_mark::wiped(pointer, to.size()), to.size(), to.size());
  }

  bool is_live(const pool_type& of, std::size_t index, const void* pointer) const noexcept {
    if (!of.is_taken(pointer)) return false;
    if (!has_caches(index) || !free_mark::is_on(pointer, of.size())) return true;
    for (std::size_t slot = 0; slot < Slots; ++slot) {
      if (row_of(slot)[index].holds(0, pointer)) return false;
    }
    return true;
  }

  statistics stats(const pool_type& of, std::size_t index) const noexcept {
    census counted = of.blocks().count();
    for (std::size_t slot = 0; slot < Slots; ++slot) {
      counted.claims += row_of(slot)[index].allocations(0);
      counted.taken -= std::min(counted.taken, row_of(slot)[index].size(0));
    }
    return of.stats(counted);
  }

 private:
  using cache = pool_cache;
  using word = concurrent_bitmap::word;
  static constexpr std::size_t width = concurrent_bitmap::width;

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
        has_caches_[static_cast<std::size_t>(place - row_of(slot))] = held_back(each) != 0;
        (::new (place++) cache)->move_to(0, next, depth_of(slot, each));
        next += cache::bytes_for(depth_of(slot, each));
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
    return row != nullptr && row[index].depth(0) != 0 ? row + index : nullptr;
  }

  static void refill(cache& own, pool_type& source) noexcept {
    const auto taken = source.blocks().claim_bunch(own.depth(0) / 2, own.depth(0) / 2);
    const typename pool_type::arena arena = source;
    const std::size_t count = count_bits(taken.blocks);
    own.fill(0, count, [&](auto put) {
      word rest = taken.blocks;
      for (std::size_t at = 0; at != count; ++at, rest &= rest - 1)
        put(at, arena.address(taken.leaf * width + lowest_bit_index(rest)));
      return count;
    });
  }

  // The top leaf may be only begun. Room for so few would bring the next flush at once, and for
  // ever.
  static void make_room(cache& own, pool_type& source, const void* caller) noexcept {
    flush_one_leaf(own, source, caller);
    if (own.depth(0) - own.size(0) < std::min(own.depth(0), std::size_t{width}) / 2)
      flush_one_leaf(own, source, caller);
  }

  // Returns the blocks on top that share a leaf. One update of the bitmap bounds the time of a
  // free.
  static void flush_one_leaf(cache& own, pool_type& source, const void* caller) noexcept {
    const typename pool_type::arena arena = source;
    const auto cached = own.from_top(0);
    const std::size_t leaf = arena.block_at(cached(0)) / width;
    word blocks = 0;
    std::size_t count = 0;
    for (const std::size_t most = own.size(0); count != most; ++count) {
      const std::size_t bit = arena.block_at(cached(count)) - leaf * width;
      if (bit >= width) break;
      blocks |= word{1} << bit;
    }
    own.drop(0, count);
    const std::size_t twice = source.blocks().release_bunch({leaf, blocks});
    if (twice != no_block) source.reject(source.address(twice), caller);
  }

  static void* row_in(void* caches, std::size_t slot) noexcept {
    return static_cast<thread_caches*>(caches)->row_of(slot);
  }

  static void drain(void* caches, std::size_t slot) noexcept {
    const auto& self = *static_cast<thread_caches*>(caches);
    for (std::size_t index = 0; index < self.pool_count_; ++index) {
      cache& own = self.row_of(slot)[index];
      while (own.size(0) != 0) flush_one_leaf(own, self.pools_[index], nullptr);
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
