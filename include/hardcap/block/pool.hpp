// A pool whose every call goes to the bitmap.
#pragma once

#include <hardcap/block/arena.hpp>
#include <hardcap/block/bitmap.hpp>

namespace hardcap::detail {

struct pool_counts {
  std::uint64_t allocations;
  std::size_t in_use;
  std::size_t peak;
};

template <std::size_t N, std::size_t S, class Bitmap>
class direct_pool {
 public:
  static constexpr std::size_t max_held_back = 0;

  void* take_quickly() noexcept { return hand_out(bitmap_.claim_quickly()); }
  void* take() noexcept { return hand_out(bitmap_.claim()); }

  void give_back(void* pointer) noexcept {
    const std::size_t block = arena_.block_at(pointer);
    // Before the release, since the next owner may unpoison it at once.
    marks::poison(pointer, S);
    bitmap_.release(block, [this, pointer] { arena_.abort_as_free(pointer); });
  }

  void require_live(const void* pointer) const noexcept {
    if (bitmap_.is_free(arena_.block_at(pointer))) arena_.abort_as_free(pointer);
  }

  void set_name(const char* name) noexcept { arena_.set_name(name); }
  bool owns(const void* pointer) const noexcept { return arena_.owns(pointer); }
  std::size_t peak() const noexcept { return bitmap_.high_water(); }

  pool_counts counts() const noexcept {
    const census counted = bitmap_.count();
    return {counted.claims, counted.taken, peak()};
  }

  const Bitmap& blocks() const noexcept { return bitmap_; }

 protected:
  Bitmap& blocks() noexcept { return bitmap_; }
  block_arena<N, S>& arena() noexcept { return arena_; }
  const block_arena<N, S>& arena() const noexcept { return arena_; }

 private:
  void* hand_out(std::size_t block) noexcept {
    return block == Bitmap::none ? nullptr : arena_.address(block);
  }

  Bitmap bitmap_;
  block_arena<N, S> arena_;
};

}  // namespace hardcap::detail
