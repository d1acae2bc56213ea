// A single pool as a heap, and the public members that the resources made of pools share.
//
// The pool only takes and returns blocks. The heap checks that a request fits a block, and words
// the refusal if it does not or if no block is free.
#pragma once

#include <hardcap/block/pool/policy.hpp>
#include <hardcap/heap/heap_resource.hpp>

namespace hardcap::detail {

// A heap with one pool, wherever the pool's memory lies. `Base` holds the allocation lock, in this
// object or in a shared segment. `Caches` is thread_caches or no_caches. It knows a pool by an
// index, which is always 0 here.
template <class Base, class Caches, class Poisoning = poisoning>
class one_pool_heap : public Base {
 public:
  using pool_type = typename Caches::pool_type;

  template <class... BaseArguments>
  one_pool_heap(unsigned char* blocks, size_class shape,
                const typename pool_type::bitmap_type& bitmap, unsigned char* cache_memory,
                BaseArguments&... arguments) noexcept
      : Base{arguments...}, pool_{blocks, shape, bitmap}, caches_{&pool_, {shape}, cache_memory} {}

  HARDCAP_DETAIL_INLINE void* allocate_fast(std::size_t bytes, std::size_t alignment) noexcept {
    if (HARDCAP_DETAIL_UNLIKELY(!fits(bytes, alignment))) return nullptr;
    return handed_out<Poisoning>(caches_.take_fast(pool_, 0), bytes);
  }

  void* allocate(request& wanted) noexcept {
    if (!fits(wanted.bytes, wanted.alignment)) return refuse_misfit(wanted);
    if (void* block = caches_.take(pool_, 0)) return handed_out<Poisoning>(block, wanted.bytes);
    return wanted.refuse(failure_reason::exhausted, exhausted_wording(max_held_back() != 0),
                         pool_.count(), pool_.size());
  }

  HARDCAP_DETAIL_INLINE bool deallocate_fast(void* pointer) noexcept {
    return caches_.give_back_fast(pool_, 0, pointer);
  }

  void deallocate(void* pointer, std::size_t /*bytes*/, std::size_t /*alignment*/,
                  const void* caller) noexcept {
    caches_.give_back(pool_, 0, pointer, caller);
  }

  std::size_t usable_size(const void* pointer, const void* caller) const noexcept {
    if (!caches_.is_live(pool_, 0, pointer)) pool_.reject(pointer, caller);
    return pool_.size();
  }

  // All blocks have the same size and alignment, so a resize succeeds in place or not at all.
  static constexpr bool reallocates = true;
  void* reallocate(resize_request& wanted) noexcept {
    const std::size_t size = usable_size(wanted.block, wanted.caller);
    if (!fits(wanted.bytes, wanted.alignment)) return refuse_misfit(wanted);
    wanted.kept = Poisoning::usable(wanted.block, wanted.kept);
    Poisoning::resize(wanted.block, wanted.bytes, size);
    return wanted.block;
  }

  void set_name(const resource_name& name) noexcept {
    heap_defaults::set_name(name);
    pool_.set_name(this->name());
  }

  bool owns(const void* pointer) const noexcept { return pool_.owns(pointer); }
  statistics stats() const noexcept { return caches_.stats(pool_, 0); }
  std::size_t peak_blocks_used() const noexcept { return pool_.blocks().high_water(); }
  std::size_t max_held_back() const noexcept {
    return Caches::held_back({pool_.count(), pool_.size()});
  }
  const pool_type& only_pool() const noexcept { return pool_; }

 private:
  // Each test has its own branch hint. With one for both, GCC puts the fast path behind a jump.
  HARDCAP_DETAIL_INLINE bool fits(std::size_t bytes, std::size_t alignment) const noexcept {
    return HARDCAP_DETAIL_LIKELY(bytes <= pool_.size()) &&
           HARDCAP_DETAIL_LIKELY(pool_.has_alignment(alignment));
  }

  // Refuses a request for which fits() is false.
  [[gnu::noinline]] void* refuse_misfit(request& wanted) const noexcept {
    if (wanted.bytes > pool_.size())
      return wanted.refuse(failure_reason::too_large, too_large_wording(), pool_.size());
    return wanted.refuse(failure_reason::over_aligned, over_aligned_wording(), wanted.alignment,
                         pool_.alignment());
  }

  // The advice in a refusal names N and S only if the pool has those template parameters. The
  // choice is made at compile time, so that a program links only the wordings that it can print.
  [[gnu::always_inline]] static constexpr const char* exhausted_wording(bool has_caches) noexcept {
    if constexpr (pool_type::has_fixed_shape) {
      return !has_caches
                 ? wording("E14 % %", "all % blocks of % bytes are in use. Raise N.")
                 : wording("E15 % %",
                           "all % blocks of % bytes are in use or in threads' caches. Raise N.");
    } else {
      return !has_caches ? wording("E120 % %",
                                   "all % blocks of % bytes are in use. Create the pool with room "
                                   "for more blocks.")
                         : wording("E121 % %",
                                   "all % blocks of % bytes are in use or in threads' caches. "
                                   "Create the pool with room for more blocks.");
    }
  }

  [[gnu::always_inline]] static constexpr const char* too_large_wording() noexcept {
    if constexpr (pool_type::has_fixed_shape) {
      return wording("E16 %", "the block size is %. Raise S or add a size class.");
    } else {
      return wording("E122 %", "the block size is %. Create the pool with larger blocks.");
    }
  }

  [[gnu::always_inline]] static constexpr const char* over_aligned_wording() noexcept {
    if constexpr (pool_type::has_fixed_shape) {
      return wording("E17 % %",
                     "it needs an alignment of %, and blocks have %. Make S a multiple of the "
                     "alignment, which can be at most 4096.");
    } else {
      return wording("E123 % %",
                     "it needs an alignment of %, and blocks have %. Make the block size a "
                     "multiple of the alignment, which can be at most 4096.");
    }
  }

  pool_type pool_;
  Caches caches_;
};

// The heap of a single pool that is private to one process. Its bookkeeping memory holds the
// bitmap, and then any thread caches. It takes its count and size as a list of one size class, so
// that heap_in_object and heap_in_borrowed_memory can treat it like a size_class_heap.
template <class Policy, class Shape = block_shape>
class block_heap
    : public one_pool_heap<lockable_heap<cells_for<Policy>>, caches_for<Policy, Shape>> {
  using caches = caches_for<Policy, Shape>;
  using bitmap_type = typename caches::pool_type::bitmap_type;

 public:
  static constexpr std::size_t bookkeeping_alignment = bitmap_type::alignment;
  static constexpr std::size_t bookkeeping_bytes(size_class_list listed) noexcept {
    return bitmap_type::bytes_for(listed.begin()->count) + caches::bytes_for(listed);
  }

  block_heap(size_class_list listed, pool_memory where) noexcept
      : block_heap::one_pool_heap{where.blocks, *listed.begin(),
                                  bitmap_type::cleared_at(where.bookkeeping, listed.begin()->count),
                                  where.bookkeeping +
                                      bitmap_type::bytes_for(listed.begin()->count)},
        poisoned_{where.blocks, arena_bytes(listed)} {}

  static capabilities caps() noexcept { return pool_capabilities<cells_for<Policy>>(); }

 private:
  poisoned_arena poisoned_;
};

// The public members of every resource that is made of pools, whether of one or of several.
//
// The resources whose sizes are template arguments derive from it directly, and offer those sizes
// as constants. Each further base class would cost them flash for its type information.
template <class Heap>
class pool_interface : public heap_resource<Heap> {
 public:
  [[gnu::always_inline]] ~pool_interface() override = default;

  using pool_interface::heap_resource::mlock;
  using pool_interface::heap_resource::prefault;

  /// The number of allocations that have succeeded so far, in all size classes together. It is
  /// exact while no call is in flight.
  ///
  /// Failure: none.
  /// Cost: linear in the peak, at about one word for each 32 blocks, and in the number of size
  /// classes and thread caches.
  /// Threads: any, but one at a time under `single_threaded`.
  std::uint64_t alloc_count() const noexcept { return this->stats().alloc_count; }

  /// The number of blocks that have been freed so far, in all size classes together. It is exact
  /// while no call is in flight.
  ///
  /// Failure: none.
  /// Cost: linear in the peak, at about one word for each 32 blocks, and in the number of size
  /// classes and thread caches.
  /// Threads: any, but one at a time under `single_threaded`.
  std::uint64_t dealloc_count() const noexcept { return this->stats().dealloc_count; }

  /// The number of blocks that are allocated now, in all size classes together. A free block in a
  /// thread cache does not count. It is exact while no call is in flight.
  ///
  /// Failure: none.
  /// Cost: linear in the peak, at about one word for each 32 blocks, and in the number of size
  /// classes and thread caches.
  /// Threads: any, but one at a time under `single_threaded`.
  std::size_t blocks_in_use() const noexcept { return this->stats().blocks_in_use; }

  /// The most blocks that a pool has had in use at once. The figure is never below the true peak,
  /// and is above it by at most the calls that were in flight plus `max_held_back`. With size
  /// classes it is the sum of each class's own peak, and those may have come at different times.
  ///
  /// Failure: none.
  /// Cost: constant for a single pool, and otherwise linear in the number of size classes.
  /// Threads: any, but one at a time under `single_threaded`.
  std::size_t peak_blocks_used() const noexcept { return this->observed().peak_blocks_used(); }

  /// Whether `pointer` points into one of this resource's blocks, allocated or not.
  ///
  /// Failure: none.
  /// Cost: constant for a single pool. With size classes it is a table look-up, and at worst linear
  /// in their number.
  /// Threads: any.
  bool owns(const void* pointer) const noexcept { return this->observed().owns(pointer); }

 protected:
  pool_interface() = default;
  template <class... Arguments>
  [[gnu::always_inline]] explicit pool_interface(std::in_place_t tag, Arguments&&... arguments)
      : heap_resource<Heap>(tag, std::forward<Arguments>(arguments)...) {}
};

// The public members of a single pool whose count and block size are chosen at run time.
template <class Heap>
class block_interface : public pool_interface<Heap> {
 public:
  [[gnu::always_inline]] ~block_interface() override = default;

  /// The number of blocks in the pool, free or in use.
  ///
  /// Failure: none. Cost: constant. Threads: any.
  std::size_t block_count() const noexcept { return pool().count(); }

  /// The size of each block in bytes, which is the largest request that the pool serves.
  ///
  /// Failure: none. Cost: constant. Threads: any.
  std::size_t block_size() const noexcept { return pool().size(); }

  /// The alignment of every block: the largest power of two that divides the block size, up to
  /// 4,096. The pool refuses a request for a stricter one.
  ///
  /// Failure: none. Cost: constant. Threads: any.
  std::size_t block_alignment() const noexcept { return pool().alignment(); }

  /// The most free blocks that other threads' caches can keep from a caller, who may therefore be
  /// refused that many blocks early. It is zero unless the policy is `thread_cached`.
  ///
  /// Failure: none. Cost: constant. Threads: any.
  std::size_t max_held_back() const noexcept { return this->observed().max_held_back(); }

 protected:
  template <class... Arguments>
  [[gnu::always_inline]] explicit block_interface(std::in_place_t tag, Arguments&&... arguments)
      : pool_interface<Heap>(tag, std::forward<Arguments>(arguments)...) {}

 private:
  const auto& pool() const noexcept { return this->observed().only_pool(); }
};

}  // namespace hardcap::detail
