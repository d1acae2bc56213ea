#pragma once

#include <hardcap/block/block_heap.hpp>
#include <hardcap/core/pages.hpp>

namespace hardcap {

/// N blocks of S bytes, all inside the object. Allocating and freeing take O(log N) steps, and
/// are lock-free unless `Policy` is single_threaded. Freeing a block twice, or a pointer that is
/// not the start of a block, aborts.
template <std::size_t N, std::size_t S, class Policy = thread_safe>
class bounded_block_resource final
    : public detail::heap_resource<detail::block_heap<N, S, Policy>>,
      public detail::resident_memory<bounded_block_resource<N, S, Policy>> {
 public:
  static constexpr std::size_t block_count = N;
  static constexpr std::size_t block_size = S;
  /// The largest power of two that divides S, up to 4,096.
  static constexpr std::size_t block_alignment = detail::natural_alignment(S);
  /// The most free blocks that other threads' caches can keep from a caller.
  static constexpr std::size_t max_held_back = detail::pool_for<N, S, Policy>::max_held_back;

  // NOLINTNEXTLINE(modernize-use-equals-default): `= default` would let `{}` zero the arena.
  bounded_block_resource() noexcept {}

  /// These three are exact while no call is in flight. Each reads one word per 32 blocks of peak.
  std::uint64_t alloc_count() const noexcept { return this->stats().alloc_count; }
  std::uint64_t dealloc_count() const noexcept { return this->stats().dealloc_count; }
  std::size_t blocks_in_use() const noexcept { return this->stats().blocks_in_use; }

  /// Never below the true peak, nor above it by more than the calls in flight plus max_held_back.
  /// Constant time.
  std::size_t peak_blocks_used() const noexcept { return this->observed().pool().peak(); }

  /// Whether `pointer` lies in the arena, allocated or not. Constant time.
  bool owns(const void* pointer) const noexcept { return this->observed().pool().owns(pointer); }

 private:
  friend detail::resident_memory<bounded_block_resource>;
  static detail::memory_range memory() noexcept { return {}; }
};

}  // namespace hardcap
