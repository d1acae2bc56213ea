// A pool of equal blocks. Its bitmap decides which block number to hand out, and its arena converts
// between numbers and addresses. It owns the memory of neither.
#pragma once

#include <hardcap/block/bitmap/interface.hpp>
#include <hardcap/block/pool/arena.hpp>
#include <hardcap/core/statistics.hpp>
#include <hardcap/heap/poison.hpp>

namespace hardcap::detail {

// A function that ends in _fast is the fast path: it may give null or false for any reason, and the
// caller then tries its counterpart without that suffix. A `caller` is the address in the user's
// code that a report names.
template <class Bitmap, class Shape, class Poisoning = poisoning>
class alignas(Bitmap::alignment) pool : public block_arena<Shape> {
 public:
  using bitmap_type = Bitmap;
  using arena = block_arena<Shape>;
  using arena::address;
  using arena::block_at;
  using arena::count;
  using arena::reject;
  using arena::size;

  pool(unsigned char* start, size_class shape, const Bitmap& bitmap) noexcept
      : arena{start, shape}, bitmap_{bitmap} {}

  HARDCAP_DETAIL_INLINE void* take_fast() noexcept { return hand_out(bitmap_.claim_fast()); }
  // Returns null if no block is free.
  void* take() noexcept { return hand_out(bitmap_.claim()); }

  HARDCAP_DETAIL_INLINE bool give_back_fast(void* pointer) noexcept {
    const std::size_t block = block_at(pointer);
    return poison_if_in_range(block) && bitmap_.release_fast(block);
  }

  // Aborts unless `pointer` is an allocated block.
  void give_back(void* pointer, const void* caller) noexcept {
    const std::size_t block = block_at(pointer);
    if (!poison_if_in_range(block) || !bitmap_.release(block)) reject(pointer, caller);
  }

  // Whether `pointer` is a block that the bitmap has handed out, to a user or to a thread cache.
  HARDCAP_DETAIL_INLINE bool is_taken(const void* pointer) const noexcept {
    const std::size_t block = block_at(pointer);
    return HARDCAP_DETAIL_LIKELY(bitmap_.in_range(block)) &&
           HARDCAP_DETAIL_LIKELY(!bitmap_.is_free(block));
  }

  // The caller passes the counts, so that it can first correct them for its thread caches.
  statistics stats(block_counts counted) const noexcept {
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
  // A block is poisoned before it is released, since its next owner may unpoison it at once.
  HARDCAP_DETAIL_INLINE bool poison_if_in_range(std::size_t block) const noexcept {
    if (HARDCAP_DETAIL_UNLIKELY(!bitmap_.in_range(block))) return false;
    Poisoning::poison(address(block), size());
    return true;
  }

  void* hand_out(std::size_t block) noexcept {
    return block == no_block ? nullptr : address(block);
  }

  Bitmap bitmap_;
};

// Takes the place of thread_caches in a heap that has none. It has the same members, and passes
// each call straight to the pool.
template <class Pool>
struct no_caches {
  using pool_type = Pool;

  static constexpr std::size_t held_back(size_class /*shape*/) noexcept { return 0; }
  static constexpr std::size_t bytes_for(size_class_list /*listed*/) noexcept { return 0; }

  no_caches(Pool* /*pools*/, size_class_list /*listed*/, unsigned char* /*memory*/) noexcept {}

  HARDCAP_DETAIL_INLINE static void* take_fast(Pool& from, std::size_t /*index*/) noexcept {
    return from.take_fast();
  }
  static void* take(Pool& from, std::size_t /*index*/) noexcept { return from.take(); }
  HARDCAP_DETAIL_INLINE static bool give_back_fast(Pool& to, std::size_t /*index*/,
                                                   void* pointer) noexcept {
    return to.give_back_fast(pointer);
  }
  static void give_back(Pool& to, std::size_t /*index*/, void* pointer,
                        const void* caller) noexcept {
    to.give_back(pointer, caller);
  }
  static bool is_live(const Pool& of, std::size_t /*index*/, const void* pointer) noexcept {
    return of.is_taken(pointer);
  }
  static statistics stats(const Pool& of, std::size_t /*index*/) noexcept {
    return of.stats(of.blocks().count());
  }
};

}  // namespace hardcap::detail
