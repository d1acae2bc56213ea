// The thread caches of a heap of pools, for the thread_cached policy.
//
// Each call to the bitmap costs an atomic read-modify-write. To avoid that, a thread keeps a stack
// of free blocks for each pool, and moves blocks between the stack and the bitmap in batches of at
// most one bitmap leaf. To the bitmap, a cached block is taken.
//
// There are `Slots` sets of caches, and thread_slots gives each thread one. A thread that gets no
// slot uses the bitmap directly.
#pragma once

#include <bitset>
#include <memory>
#include <utility>

#include <hardcap/block/bitmap/bitmap.hpp>
#include <hardcap/block/pool/pool.hpp>
#include <hardcap/block/pool/thread_slots.hpp>
#include <hardcap/cache/block_stacks.hpp>

namespace hardcap::detail {

// One thread's cache for one pool. Its only stack has index 0. src/gdb looks the type up by name.
struct pool_cache : block_stacks<1> {};

// Its memory holds the owner of each slot, then for each slot an array with one pool_cache for each
// pool, and then the entries of all the stacks. Each call names a pool and that pool's index.
//
// The bitmap cannot notice that a cached block is freed again, so freed blocks get the free mark.
// It is at the end of the block, where a write after the free is least likely to erase it.
template <class Shape, std::size_t Slots, std::size_t Depth>
class thread_caches {
 public:
  using pool_type = pool<concurrent_bitmap, Shape>;

  // The most blocks that all caches of a pool hold together, or zero if the pool gets no caches.
  // Other threads cannot have those blocks, so the limit is an eighth of the pool.
  static constexpr std::size_t held_back(size_class shape) noexcept {
    const std::size_t share = std::min(max_depth(shape), shape.count / 8 / Slots);
    return share < 2 ? 0 : Slots * share;
  }

  static constexpr std::size_t bytes_for(size_class_list listed) noexcept {
    std::size_t bytes = owners_bytes + Slots * slot_bytes(listed) + Slots * cache_line;
    for (const size_class& each : listed) bytes += (held_back(each) + Slots) * sizeof(cache::entry);
    return align_up(bytes, cache_line);
  }

  thread_caches(pool_type* pools, size_class_list listed, unsigned char* memory) noexcept
      : pools_{pools},
        pool_count_{listed.size()},
        caches_{memory + owners_bytes},
        slot_bytes_{slot_bytes(listed)},
        slots_{{lay_out(listed, memory), Slots, this, &caches_in_slot, &drain}} {}

  void* take_fast(pool_type& from, std::size_t index) noexcept {
    auto* own_caches = static_cast<cache*>(slots_.cache_fast());
    return HARDCAP_DETAIL_LIKELY(own_caches != nullptr) ? own_caches[index].pop(0, from.size())
                                                        : nullptr;
  }

  void* take(pool_type& from, std::size_t index) noexcept {
    if (cache* own = own_cache(index)) {
      if (own->size(0) == 0) refill(*own, from);
      return own->pop(0, from.size());
    }
    // This thread has no cache, but the block may still have a free mark to wipe.
    void* block = from.take_fast();
    if (block == nullptr) block = from.take();
    return block != nullptr && has_caches(index) ? free_mark::wiped(block, from.size()) : block;
  }

  [[gnu::always_inline]] bool give_back_fast(pool_type& to, std::size_t index,
                                             void* pointer) noexcept {
    auto* own_caches = static_cast<cache*>(slots_.cache_fast());
    return HARDCAP_DETAIL_LIKELY(own_caches != nullptr) && to.is_taken(pointer) &&
           own_caches[index].try_push(0, pointer, to.size(), to.size());
  }

  void give_back(pool_type& to, std::size_t index, void* pointer, const void* caller) noexcept {
    if (!is_live(to, index, pointer)) to.reject(pointer, caller);
    cache* own = own_cache(index);
    // A block that goes straight to the bitmap gets the free mark too, since another thread's
    // refill may move it into a cache.
    if (own == nullptr)
      return to.give_back(has_caches(index) ? free_mark::put_on(pointer, to.size()) : pointer,
                          caller);
    if (own->size(0) == own->depth(0)) make_room(*own, to, caller);
    // The user's data may look like the free mark, which would make try_push() decline the block.
    own->try_push(0, free_mark::wiped(pointer, to.size()), to.size(), to.size());
  }

  // Whether `pointer` is a block that a user holds. Only a block with the free mark can have been
  // freed into a cache, so the caches are searched only for those.
  bool is_live(const pool_type& of, std::size_t index, const void* pointer) const noexcept {
    if (!of.is_taken(pointer)) return false;
    if (!has_caches(index) || !free_mark::is_on(pointer, of.size())) return true;
    for (std::size_t slot = 0; slot < Slots; ++slot) {
      if (caches_of(slot)[index].holds(0, pointer)) return false;
    }
    return true;
  }

  // The bitmap does not count allocations from a cache, and takes cached blocks to be in use.
  statistics stats(const pool_type& of, std::size_t index) const noexcept {
    block_counts counted = of.blocks().count();
    for (std::size_t slot = 0; slot < Slots; ++slot) {
      counted.claims += caches_of(slot)[index].allocations(0);
      counted.taken -= std::min(counted.taken, caches_of(slot)[index].size(0));
    }
    return of.stats(counted);
  }

 private:
  using cache = pool_cache;
  using word = concurrent_bitmap::word;
  static constexpr std::size_t width = concurrent_bitmap::width;

  static constexpr std::size_t owners_bytes =
      align_up(Slots * sizeof(thread_slots::owner), cache_line);
  static constexpr std::size_t slot_bytes(size_class_list listed) noexcept {
    return align_up(listed.size() * sizeof(cache), cache_line);
  }

  // The most blocks that any one cache may hold: `Depth`, but no more than 32 KiB. A block that is
  // too small for the free mark is never cached.
  static constexpr std::size_t max_depth(size_class shape) noexcept {
    return shape.size < sizeof(std::uint32_t) ? 0 : std::min(Depth, 32768 / shape.size);
  }

  // How many blocks the cache in `slot` has room for. The slots share held_back() blocks, which may
  // be too few to give each its max_depth(). Threads take the lowest free slot and most programs
  // have few threads, so the first four slots are favoured. They get as much as they can use, as
  // long as each other slot keeps half of an even share. If that half is below two blocks, which is
  // too few for a cache, nothing is set aside. The other slots divide what the first four leave.
  static constexpr std::size_t depth_of(std::size_t slot, size_class shape) noexcept {
    constexpr std::size_t favoured = std::min<std::size_t>(Slots, 4);
    const std::size_t all = held_back(shape);
    const std::size_t kept_for_others = all / Slots < 4 ? 0 : all / Slots / 2;
    const std::size_t most =
        std::min(max_depth(shape), (all - kept_for_others * (Slots - favoured)) / favoured);
    if (slot < favoured) return most;
    const std::size_t rest = (all - most * favoured) / std::max<std::size_t>(Slots - favoured, 1);
    return rest < 2 ? 0 : rest;
  }

  cache* caches_of(std::size_t slot) const noexcept {
    return reinterpret_cast<cache*>(caches_ + slot * slot_bytes_);
  }
  bool has_caches(std::size_t index) const noexcept { return has_caches_[index]; }

  // Constructs the caches and the slots' owners in `memory`, and returns the owners. Each slot's
  // entries start on a cache line of their own.
  thread_slots::owner* lay_out(size_class_list listed, unsigned char* memory) noexcept {
    unsigned char* next = caches_ + Slots * slot_bytes_;
    for (std::size_t slot = 0; slot < Slots; ++slot) {
      cache* place = caches_of(slot);
      for (const size_class& each : listed) {
        has_caches_[static_cast<std::size_t>(place - caches_of(slot))] = held_back(each) != 0;
        (::new (place++) cache)->move_to(0, next, depth_of(slot, each));
        next += cache::bytes_for(depth_of(slot, each));
      }
      next += padding_for(address_of(next), cache_line);
    }
    auto* owners = reinterpret_cast<thread_slots::owner*>(memory);
    std::uninitialized_value_construct_n(owners, Slots);
    return owners;
  }

  // This thread's cache for pool `index`, or null if it cannot have one. It takes a slot if needed.
  cache* own_cache(std::size_t index) noexcept {
    auto* own_caches = static_cast<cache*>(has_caches(index) ? slots_.acquire_cache() : nullptr);
    return own_caches != nullptr && own_caches[index].depth(0) != 0 ? own_caches + index : nullptr;
  }

  // Fills an empty cache with one batch, to at most half its depth, which leaves room for frees.
  static void refill(cache& own, pool_type& source) noexcept {
    const auto taken = source.blocks().claim_batch(own.depth(0) / 2, own.depth(0) / 2);
    const typename pool_type::arena arena = source;
    const std::size_t count = count_bits(taken.blocks);
    own.fill(0, count, [&](auto put) {
      word rest = taken.blocks;
      for (std::size_t at = 0; at != count; ++at, rest &= rest - 1)
        put(at, arena.address(taken.leaf * width + lowest_bit_index(rest)));
      return count;
    });
  }

  // Makes room in a full cache. The top of the stack may hold only a few blocks of one leaf. If
  // only those were flushed, the cache would be full again at once, time after time. So a second
  // batch follows a small one.
  static void make_room(cache& own, pool_type& source, const void* caller) noexcept {
    flush_one_leaf(own, source, caller);
    if (own.depth(0) - own.size(0) < std::min(own.depth(0), std::size_t{width}) / 2)
      flush_one_leaf(own, source, caller);
  }

  // Releases to the bitmap the run of blocks on top of the stack that lie in the same leaf. That is
  // one update of the bitmap, which bounds the time of a free.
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
    const std::size_t freed_twice = source.blocks().release_batch({leaf, blocks});
    if (freed_twice != no_block) source.reject(source.address(freed_twice), caller);
  }

  // The two callbacks of thread_slots::cache_array.
  static void* caches_in_slot(void* caches, std::size_t slot) noexcept {
    return static_cast<thread_caches*>(caches)->caches_of(slot);
  }

  static void drain(void* caches, std::size_t slot) noexcept {
    const auto& self = *static_cast<thread_caches*>(caches);
    for (std::size_t index = 0; index < self.pool_count_; ++index) {
      cache& own = self.caches_of(slot)[index];
      while (own.size(0) != 0) flush_one_leaf(own, self.pools_[index], nullptr);
    }
  }

  pool_type* pools_;
  std::size_t pool_count_;
  // The caches of slot 0. Those of each further slot lie `slot_bytes_` later.
  unsigned char* caches_;
  std::size_t slot_bytes_;
  // For each pool, whether it is large enough to have caches.
  std::bitset<most_classes> has_caches_;
  // This member comes last. An ending thread may drain its caches at any time while it exists, and
  // must not find them half built or half destroyed.
  thread_slots slots_;
};

}  // namespace hardcap::detail
