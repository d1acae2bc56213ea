// Blocks of one size: an arena and its bitmap.
#pragma once

#include <hardcap/block/bitmap/spare.hpp>
#include <hardcap/block/pool/arena.hpp>
#include <hardcap/core/statistics.hpp>
#include <hardcap/heap/poison.hpp>

namespace hardcap::detail {

using concurrent_bitmap = bitmap<bitmap_memory<atomic_cells>>;

template <class Bitmap, class Shape, class Marks = marks>
class alignas(Bitmap::memory::spacing) pool : public block_arena<Shape> {
 public:
  using arena = block_arena<Shape>;
  using arena::address;
  using arena::block_at;
  using arena::count;
  using arena::reject;
  using arena::size;
  using memory = typename Bitmap::memory;

  pool(unsigned char* start, size_class shape, const memory& words) noexcept
      : arena{start, shape}, bitmap_{words, shape.count} {}

  void* take_quickly() noexcept { return hand_out(bitmap_.claim_quickly()); }
  void* take() noexcept { return hand_out(bitmap_.claim()); }

  [[gnu::always_inline]] bool give_back_quickly(void* pointer) noexcept {
    if constexpr (memory::cells::concurrent) {
      const std::size_t block = block_at(pointer);
      if (HARDCAP_DETAIL_UNLIKELY(block >= bitmap_.high_water())) return false;
      release(pointer, block);
    } else {
      if (HARDCAP_DETAIL_UNLIKELY(!bitmap_.release_quickly(block_at(pointer)))) return false;
      Marks::poison(pointer, size());
    }
    return true;
  }

  [[gnu::always_inline]] void give_back(void* pointer) noexcept {
    if constexpr (memory::cells::concurrent) {
      release(pointer, used_block_at(pointer));
    } else if (!give_back_quickly(pointer)) {
      release_slowly(pointer);
    }
  }

  void require_live(const void* pointer) const noexcept {
    if (bitmap_.is_free(used_block_at(pointer))) reject(pointer);
  }

  // Aborts unless `pointer` is the start of a block that has been handed out at some time.
  std::size_t used_block_at(const void* pointer) const noexcept {
    const std::size_t block = block_at(pointer);
    if (HARDCAP_DETAIL_UNLIKELY(block >= bitmap_.high_water())) reject(pointer);
    return block;
  }

  statistics stats(census counted) const noexcept {
    statistics result = from_counts(counted.claims, counted.taken);
    result.peak_blocks_used = bitmap_.high_water();
    result.bytes_in_use = counted.taken * size();
    result.peak_bytes_used = result.peak_blocks_used * size();
    result.capacity_bytes = count() * size();
    result.total_bytes = counted.claims * size();
    result.largest_free_block = counted.taken < count() ? size() : 0;
    return result;
  }

  Bitmap& blocks() noexcept { return bitmap_; }
  const Bitmap& blocks() const noexcept { return bitmap_; }

 private:
  [[gnu::always_inline]] void release(void* pointer, std::size_t block) noexcept {
    // Before the release, since the next owner may unpoison it at once.
    Marks::poison(pointer, size());
    bitmap_.release(block, [this](std::size_t freed) { reject(address(freed)); });
  }
  [[gnu::noinline]] void release_slowly(void* pointer) noexcept {
    release(pointer, used_block_at(pointer));
  }

  void* hand_out(std::size_t block) noexcept {
    return block == Bitmap::none ? nullptr : address(block);
  }

  Bitmap bitmap_;
};

// What stands in front of a heap's pools if there are no thread_caches. A pool comes with its
// index.
template <class Pool>
struct no_caches {
  using pool_type = Pool;

  static constexpr std::size_t held_back(size_class /*shape*/) noexcept { return 0; }
  static constexpr std::size_t bytes_for(size_class_list /*listed*/) noexcept { return 0; }

  no_caches(Pool* /*pools*/, size_class_list /*listed*/, unsigned char* /*memory*/) noexcept {}

  static void* take_quickly(Pool& from, std::size_t /*index*/) noexcept {
    return from.take_quickly();
  }
  static void* take(Pool& from, std::size_t /*index*/) noexcept { return from.take(); }
  [[gnu::always_inline]] static bool give_back_quickly(Pool& to, std::size_t /*index*/,
                                                       void* pointer) noexcept {
    return to.give_back_quickly(pointer);
  }
  [[gnu::always_inline]] static void give_back(Pool& to, std::size_t /*index*/,
                                               void* pointer) noexcept {
    to.give_back(pointer);
  }
  static void require_live(const Pool& of, std::size_t /*index*/, const void* pointer) noexcept {
    of.require_live(pointer);
  }
  static statistics stats(const Pool& of, std::size_t /*index*/) noexcept {
    return of.stats(of.blocks().count());
  }
};

}  // namespace hardcap::detail
