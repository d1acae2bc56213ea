// Several pools as one heap, with one pool for each size class.
//
// A request must find the smallest class that suits it, and a free must find the class that its
// address lies in. The pools' arenas lie one after another, by increasing block size, and
// class_tables answers both questions without a search.
#pragma once

#include <hardcap/block/block_heap.hpp>
#include <hardcap/block/pool/class_tables.hpp>

namespace hardcap::detail {

// The bookkeeping memory holds, in this order: the pool objects, a count of refusals for each
// class, the class_tables, any thread caches, and the pools' bitmaps.
//
// `FixedSizes` says that the user wrote the classes as blocks<N, S>. It decides only how refusals
// are worded.
template <class Policy, bool FixedSizes>
class size_class_heap : public lockable_heap<cells_for<Policy>> {
  using caches = caches_for<Policy>;
  using pool_type = typename caches::pool_type;
  using bitmap_type = typename pool_type::bitmap_type;
  using refusal_count = counter<cells_for<Policy>>;

  static constexpr std::size_t refusals_offset(size_class_list listed) noexcept {
    return align_up(listed.size() * sizeof(pool_type), bitmap_type::alignment);
  }
  static constexpr std::size_t tables_offset(size_class_list listed) noexcept {
    return align_up(refusals_offset(listed) + listed.size() * sizeof(refusal_count),
                    bitmap_type::alignment);
  }
  static constexpr std::size_t caches_offset(size_class_list listed) noexcept {
    return align_up(tables_offset(listed) + class_tables::bytes_for(listed),
                    bitmap_type::alignment);
  }

 public:
  static constexpr std::size_t bookkeeping_alignment = bitmap_type::alignment;
  static constexpr std::size_t bookkeeping_bytes(size_class_list listed) noexcept {
    std::size_t bytes = caches_offset(listed) + caches::bytes_for(listed);
    for (const size_class& each : listed) bytes += bitmap_type::bytes_for(each.count);
    return bytes;
  }

  size_class_heap(size_class_list listed, pool_memory where) noexcept
      : pools_{build_pools(listed, where)},
        arena_{where.blocks},
        largest_{listed.end()[-1].size},
        tables_{listed, where.bookkeeping + tables_offset(listed)},
        count_{listed.size()},
        spills_{listed.spills()},
        refusals_{reinterpret_cast<refusal_count*>(where.bookkeeping + refusals_offset(listed))},
        poisoned_{where.blocks, arena_bytes(listed)},
        caches_{pools_, listed, where.bookkeeping + caches_offset(listed)} {
    std::uninitialized_value_construct_n(refusals_, count_);
  }

  HARDCAP_DETAIL_INLINE void* allocate_fast(std::size_t bytes, std::size_t alignment) noexcept {
    if (HARDCAP_DETAIL_UNLIKELY(bytes > tables_.largest_in_table())) return nullptr;
    const std::size_t index = first_holding(bytes);
    pool_type& chosen = pools_[index];
    if (HARDCAP_DETAIL_UNLIKELY(!chosen.has_alignment(alignment))) return nullptr;
    return handed_out(caches_.take_fast(chosen, index), bytes);
  }

  void* allocate(request& wanted) noexcept {
    const std::size_t own_class = class_for(wanted);
    if (own_class == count_) return nullptr;
    // A request that may spill goes on to each larger class that has its alignment.
    const std::size_t end =
        spills_ && wanted.why != purpose::trial_in_own_class ? count_ : own_class + 1;
    for (std::size_t index = own_class; index < end; index = first_aligned(index + 1, wanted)) {
      if (void* block = caches_.take(pools_[index], index)) return handed_out(block, wanted.bytes);
    }
    if (wanted.why == purpose::call) refusals_[own_class].add();
    return wanted.refuse(failure_reason::exhausted, exhausted_wording(spills_),
                         pools_[own_class].count(), pools_[own_class].size());
  }

  HARDCAP_DETAIL_INLINE bool deallocate_fast(void* pointer) noexcept {
    const std::size_t index = owner_of(pointer);
    return caches_.give_back_fast(pools_[index], index, pointer);
  }

  void deallocate(void* pointer, std::size_t /*bytes*/, std::size_t /*alignment*/,
                  const void* caller) noexcept {
    const std::size_t index = owner_of(pointer);
    caches_.give_back(pools_[index], index, pointer, caller);
  }

  std::size_t usable_size(const void* pointer, const void* caller) const noexcept {
    const std::size_t index = owner_of(pointer);
    if (!caches_.is_live(pools_[index], index, pointer)) pools_[index].reject(pointer, caller);
    return pools_[index].size();
  }

  bool resize(resize_request& wanted) noexcept {
    const std::size_t size = usable_size(wanted.block, wanted.caller);
    if (wanted.bytes > size) return false;
    if (wanted.wants_best_fit && class_for(wanted) != first_holding(size)) return false;
    poisoning::resize(wanted.block, wanted.bytes, size);
    return true;
  }

  bool owns(const void* pointer) const noexcept { return pools_[owner_of(pointer)].owns(pointer); }

  void set_name(const resource_name& name) noexcept {
    heap_defaults::set_name(name);
    for (std::size_t index = 0; index < count_; ++index) pools_[index].set_name(this->name());
  }

  static capabilities caps() noexcept { return pool_capabilities<cells_for<Policy>>(); }

  std::size_t class_count() const noexcept { return count_; }
  size_class shape(std::size_t index) const noexcept {
    return {pools_[index].count(), pools_[index].size()};
  }
  std::size_t max_held_back(std::size_t index) const noexcept {
    return caches::held_back(shape(index));
  }

  statistics class_stats(std::size_t index) const noexcept {
    statistics result = caches_.stats(pools_[index], index);
    result.failure_count = refusals_[index].value();
    return result;
  }

  statistics stats() const noexcept {
    statistics total;
    for (std::size_t index = 0; index < count_; ++index) accumulate(total, class_stats(index));
    // The allocation lock counts every refusal, and heap_resource adds that count to this one.
    total.failure_count = 0;
    return total;
  }

  std::size_t peak_blocks_used() const noexcept {
    std::size_t total = 0;
    for (std::size_t index = 0; index < count_; ++index)
      total += pools_[index].blocks().high_water();
    return total;
  }

 private:
  static pool_type* build_pools(size_class_list listed, pool_memory where) noexcept {
    auto* const pools = reinterpret_cast<pool_type*>(where.bookkeeping);
    unsigned char* bitmap = where.bookkeeping + caches_offset(listed) + caches::bytes_for(listed);
    pool_type* place = pools;
    for (const size_class& each : listed) {
      where.blocks += padding_for(address_of(where.blocks), natural_alignment(each.size));
      ::new (place++) pool_type{where.blocks, each, bitmap_type::cleared_at(bitmap, each.count)};
      where.blocks += each.count * each.size;
      bitmap += bitmap_type::bytes_for(each.count);
    }
    return pools;
  }

  // The smallest class whose blocks hold `bytes`, which must be at most `largest_`.
  std::size_t first_holding(std::size_t bytes) const noexcept {
    std::size_t index = tables_.first_for_size(std::min(bytes, tables_.largest_in_table()));
    while (HARDCAP_DETAIL_UNLIKELY(pools_[index].size() < bytes)) ++index;
    return index;
  }

  // The class whose arena contains `pointer`. For a foreign pointer it is some class or other,
  // whose pool then rejects the pointer.
  std::size_t owner_of(const void* pointer) const noexcept {
    std::size_t index = tables_.last_for_offset(offset_from(arena_, pointer));
    while (HARDCAP_DETAIL_UNLIKELY(address_of(pointer) < address_of(pools_[index].start())) &&
           index != 0) {
      --index;
    }
    return index;
  }

  // The first class from `index` on whose blocks are aligned enough, or `count_`.
  std::size_t first_aligned(std::size_t index, const request& wanted) const noexcept {
    while (index < count_ && pools_[index].alignment() < wanted.alignment) ++index;
    return index;
  }

  // The smallest class that is large enough and aligned enough. If there is none, this refuses the
  // request and returns `count_`.
  std::size_t class_for(request& wanted) const noexcept {
    if (wanted.bytes > largest_) {
      wanted.refuse(failure_reason::too_large, too_large_wording(), pools_[count_ - 1].count(),
                    largest_);
      return count_;
    }
    const std::size_t index = first_aligned(first_holding(wanted.bytes), wanted);
    if (index == count_) {
      wanted.refuse(failure_reason::over_aligned, over_aligned_wording(), wanted.alignment);
    }
    return index;
  }

  // A refusal speaks of blocks<N, S> only if the user wrote the classes that way. The choice is
  // made at compile time, so that a program links only the wordings that it can print.
  [[gnu::always_inline]] static constexpr const char* exhausted_wording(bool spills) noexcept {
    if constexpr (FixedSizes) {
      return spills ? wording("E19 % %",
                              "size class blocks<%, %> is full, as are those above. Raise its N.")
                    : wording("E18 % %", "size class blocks<%, %> is full. Raise its N.");
    } else {
      return spills ? wording("E125 % %",
                              "the size class with % blocks of % bytes is full, as are those "
                              "above. Raise its count.")
                    : wording("E124 % %",
                              "the size class with % blocks of % bytes is full. Raise its count.");
    }
  }

  [[gnu::always_inline]] static constexpr const char* too_large_wording() noexcept {
    if constexpr (FixedSizes) {
      return wording("E20 % %", "the largest size class is blocks<%, %>. Add a larger one.");
    } else {
      return wording("E126 % %",
                     "the largest size class has % blocks of % bytes. Add a larger one.");
    }
  }

  [[gnu::always_inline]] static constexpr const char* over_aligned_wording() noexcept {
    if constexpr (FixedSizes) {
      return wording("E21 %",
                     "no size class that large has an alignment of %. Add one whose S is a "
                     "multiple of the alignment, which can be at most 4096.");
    } else {
      return wording("E127 %",
                     "no size class that large has an alignment of %. Add one whose size is a "
                     "multiple of the alignment, which can be at most 4096.");
    }
  }

  pool_type* pools_;
  // The start of the first class's arena.
  const void* arena_;
  // The block size of the last class.
  std::size_t largest_;
  class_tables tables_;
  // The number of classes.
  std::size_t count_;
  bool spills_;
  refusal_count* refusals_;
  poisoned_arena poisoned_;
  caches caches_;
};

// Returns `index`, or aborts if it is not below `count`.
[[gnu::always_inline]] constexpr std::size_t checked_class(std::size_t index,
                                                           std::size_t count) noexcept {
  if (index >= count) abort_with(wording("E60", "there is no size class of that index."));
  return index;
}

// The public members of a resource whose size classes are chosen at run time.
template <class Heap>
class size_class_interface : public pool_interface<Heap> {
 public:
  [[gnu::always_inline]] ~size_class_interface() override = default;

  /// The number of size classes.
  ///
  /// Failure: none. Cost: constant. Threads: any.
  std::size_t class_count() const noexcept { return this->observed().class_count(); }

  /// The size in bytes of each block of class `index`. Classes are numbered from zero, as listed.
  ///
  /// Failure: aborts if there is no such class.
  /// Cost: constant. Threads: any.
  std::size_t block_size(std::size_t index) const noexcept {
    return this->observed().shape(checked(index)).size;
  }

  /// The number of blocks in class `index`. Classes are numbered from zero, as listed.
  ///
  /// Failure: aborts if there is no such class.
  /// Cost: constant. Threads: any.
  std::size_t block_count(std::size_t index) const noexcept {
    return this->observed().shape(checked(index)).count;
  }

  /// The most free blocks of class `index` that other threads' caches can keep from a caller. It is
  /// zero unless the policy is `thread_cached`.
  ///
  /// Failure: aborts if there is no such class.
  /// Cost: constant. Threads: any.
  std::size_t max_held_back(std::size_t index) const noexcept {
    return this->observed().max_held_back(checked(index));
  }

  /// The statistics of class `index` alone, counting classes from zero. Its `failure_count` is how
  /// often a request for this class was refused for lack of a free block.
  ///
  /// Failure: aborts if there is no such class.
  /// Cost: linear in the class's peak, at about one word for each 32 blocks, and in the number of
  /// thread caches.
  /// Threads: any, but one at a time under `single_threaded`.
  statistics class_stats(std::size_t index) const noexcept {
    return this->observed().class_stats(checked(index));
  }

 protected:
  template <class... Arguments>
  [[gnu::always_inline]] explicit size_class_interface(std::in_place_t tag,
                                                       Arguments&&... arguments)
      : pool_interface<Heap>(tag, std::forward<Arguments>(arguments)...) {}

 private:
  std::size_t checked(std::size_t index) const noexcept {
    return checked_class(index, class_count());
  }
};

}  // namespace hardcap::detail
