// One pool as a heap.
#pragma once

#include <hardcap/block/pool/policy.hpp>
#include <hardcap/heap/heap_resource.hpp>

namespace hardcap::detail {

// `Base` has the gate, in this object or in a shared segment.
template <class Base, class Front, class Poisoning = poisoning>
class one_pool_heap : public Base {
 public:
  using pool_type = typename Front::pool_type;

  template <class... BaseArguments>
  one_pool_heap(unsigned char* blocks, size_class shape,
                const typename pool_type::bitmap_type& free, unsigned char* caches,
                BaseArguments&... arguments) noexcept
      : Base{arguments...}, pool_{blocks, shape, free}, front_{&pool_, {shape}, caches} {}

  HARDCAP_DETAIL_INLINE void* allocate_fast(std::size_t bytes, std::size_t alignment) noexcept {
    if (HARDCAP_DETAIL_UNLIKELY(!fits(bytes, alignment))) return nullptr;
    return handed_out<Poisoning>(front_.take_fast(pool_, 0), bytes);
  }

  void* allocate(request& wanted) noexcept {
    if (!fits(wanted.bytes, wanted.alignment)) return refuse_shape(wanted);
    if (void* block = front_.take(pool_, 0)) return handed_out<Poisoning>(block, wanted.bytes);
    return wanted.refuse(
        failure_reason::exhausted,
        max_held_back() == 0
            ? wording("E14 % %", "all % blocks of % bytes are in use. Raise N.")
            : wording("E15 % %",
                      "all % blocks of % bytes are in use or in threads' caches. Raise N."),
        pool_.count(), pool_.size());
  }

  HARDCAP_DETAIL_INLINE bool deallocate_fast(void* pointer) noexcept {
    return front_.give_back_fast(pool_, 0, pointer);
  }

  void deallocate(void* pointer, std::size_t /*bytes*/, std::size_t /*alignment*/,
                  const void* caller) noexcept {
    front_.give_back(pool_, 0, pointer, caller);
  }

  std::size_t usable_size(const void* pointer, const void* caller) const noexcept {
    if (!front_.is_live(pool_, 0, pointer)) pool_.reject(pointer, caller);
    return pool_.size();
  }

  // No other block would do better, so none moves.
  static constexpr bool reallocates = true;
  void* reallocate(resize_request& wanted) noexcept {
    const std::size_t size = usable_size(wanted.block, wanted.caller);
    if (!fits(wanted.bytes, wanted.alignment)) return refuse_shape(wanted);
    wanted.kept = Poisoning::usable(wanted.block, wanted.kept);
    Poisoning::resize(wanted.block, wanted.bytes, size);
    return wanted.block;
  }

  void set_name(const resource_name& name) noexcept {
    heap_defaults::set_name(name);
    pool_.set_name(this->name());
  }

  statistics stats() const noexcept { return front_.stats(pool_, 0); }
  std::size_t max_held_back() const noexcept {
    return Front::held_back({pool_.count(), pool_.size()});
  }
  const pool_type& only_pool() const noexcept { return pool_; }

 private:
  // With one hint for both tests, GCC lays the common call out behind a jump.
  HARDCAP_DETAIL_INLINE bool fits(std::size_t bytes, std::size_t alignment) const noexcept {
    return HARDCAP_DETAIL_LIKELY(bytes <= pool_.size()) &&
           HARDCAP_DETAIL_LIKELY(pool_.has_alignment(alignment));
  }

  [[gnu::noinline]] void* refuse_shape(request& wanted) const noexcept {
    if (wanted.bytes > pool_.size()) {
      return wanted.refuse(failure_reason::too_large,
                           wording("E16 %", "the block size is %. Raise S or add a size class."),
                           pool_.size());
    }
    return wanted.refuse(failure_reason::over_aligned,
                         wording("E17 % %",
                                 "it needs an alignment of %, and blocks have %. Make S a multiple "
                                 "of the alignment, which can be at most 4096."),
                         wanted.alignment, pool_.alignment());
  }

  pool_type pool_;
  Front front_;
};

// Its bookkeeping is the bitmap, and then any caches. `classes` has one entry.
template <class Policy, class Shape = block_shape>
class block_heap
    : public one_pool_heap<lockable_heap<cells_for<Policy>>, front_for<Policy, Shape>> {
  using front = front_for<Policy, Shape>;
  using bitmap_type = typename front::pool_type::bitmap_type;

 public:
  static constexpr std::size_t bookkeeping_alignment = bitmap_type::alignment;
  static constexpr std::size_t bookkeeping_bytes(size_class_list listed) noexcept {
    return bitmap_type::bytes_for(listed.begin()->count) + front::bytes_for(listed);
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

// The accessors of every resource with one pool.
template <class Heap>
class block_interface : public heap_resource<Heap> {
 public:
  [[gnu::always_inline]] ~block_interface() override = default;

  using block_interface::heap_resource::mlock;
  using block_interface::heap_resource::prefault;

  /// These three are exact while no call is in flight. Each reads at most one word per 32 blocks of
  /// peak.
  std::uint64_t alloc_count() const noexcept { return this->stats().alloc_count; }
  std::uint64_t dealloc_count() const noexcept { return this->stats().dealloc_count; }
  std::size_t blocks_in_use() const noexcept { return this->stats().blocks_in_use; }

  /// Never below the true peak, nor above it by more than the calls in flight plus max_held_back.
  /// Constant time.
  std::size_t peak_blocks_used() const noexcept { return pool().blocks().high_water(); }

  /// Whether `pointer` lies in the arena, allocated or not. Constant time.
  bool owns(const void* pointer) const noexcept { return pool().owns(pointer); }

  /// In a bounded_block_resource, constants take the place of these four.
  std::size_t block_count() const noexcept { return pool().count(); }
  std::size_t block_size() const noexcept { return pool().size(); }
  /// The largest power of two that divides the block size, up to 4,096.
  std::size_t block_alignment() const noexcept { return pool().alignment(); }
  /// The most free blocks that other threads' caches can keep from a caller.
  std::size_t max_held_back() const noexcept { return this->observed().max_held_back(); }

 protected:
  block_interface() = default;
  template <class... Arguments>
  [[gnu::always_inline]] explicit block_interface(std::in_place_t tag, Arguments&&... arguments)
      : heap_resource<Heap>(tag, std::forward<Arguments>(arguments)...) {}

 private:
  const auto& pool() const noexcept { return this->observed().only_pool(); }
};

}  // namespace hardcap::detail
