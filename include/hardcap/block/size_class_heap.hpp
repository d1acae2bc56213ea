// Several pools as one heap.
#pragma once

#include <hardcap/block/block_heap.hpp>
#include <hardcap/block/pool/class_tables.hpp>

namespace hardcap::detail {

// Its bookkeeping is the pools, their counts of refusals, the tables, any caches, and the bitmaps.
template <class Policy>
class size_class_heap : public lockable_heap<cells_for<Policy>> {
  using front = front_for<Policy>;
  using pool_type = typename front::pool_type;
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
    std::size_t bytes = caches_offset(listed) + front::bytes_for(listed);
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
        front_{pools_, listed, where.bookkeeping + caches_offset(listed)} {
    std::uninitialized_value_construct_n(refusals_, count_);
  }

  HARDCAP_DETAIL_INLINE void* allocate_fast(std::size_t bytes, std::size_t alignment) noexcept {
    if (HARDCAP_DETAIL_UNLIKELY(bytes > tables_.largest_listed())) return nullptr;
    const std::size_t index = first_holding(bytes);
    pool_type& chosen = pools_[index];
    if (HARDCAP_DETAIL_UNLIKELY(!chosen.has_alignment(alignment))) return nullptr;
    return handed_out(front_.take_fast(chosen, index), bytes);
  }

  void* allocate(request& wanted) noexcept {
    const std::size_t home = class_for(wanted);
    if (home == count_) return nullptr;
    const std::size_t end =
        spills_ && wanted.why != purpose::trial_in_own_class ? count_ : home + 1;
    for (std::size_t index = home; index < end; index = first_aligned(index + 1, wanted)) {
      if (void* block = front_.take(pools_[index], index)) return handed_out(block, wanted.bytes);
    }
    if (wanted.why == purpose::call) refusals_[home].add();
    return wanted.refuse(
        failure_reason::exhausted,
        spills_ ? wording("E19 % %",
                          "size class blocks<%, %> is full, as are those above. Raise its N.")
                : wording("E18 % %", "size class blocks<%, %> is full. Raise its N."),
        pools_[home].count(), pools_[home].size());
  }

  HARDCAP_DETAIL_INLINE bool deallocate_fast(void* pointer) noexcept {
    const std::size_t index = owner_of(pointer);
    return front_.give_back_fast(pools_[index], index, pointer);
  }

  void deallocate(void* pointer, std::size_t /*bytes*/, std::size_t /*alignment*/,
                  const void* caller) noexcept {
    const std::size_t index = owner_of(pointer);
    front_.give_back(pools_[index], index, pointer, caller);
  }

  std::size_t usable_size(const void* pointer, const void* caller) const noexcept {
    const std::size_t index = owner_of(pointer);
    if (!front_.is_live(pools_[index], index, pointer)) pools_[index].reject(pointer, caller);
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
    return front::held_back(shape(index));
  }

  statistics class_stats(std::size_t index) const noexcept {
    statistics result = front_.stats(pools_[index], index);
    result.failure_count = refusals_[index].value();
    return result;
  }

  statistics stats() const noexcept {
    statistics total;
    for (std::size_t index = 0; index < count_; ++index) accumulate(total, class_stats(index));
    // The gate has counted these too.
    total.failure_count = 0;
    return total;
  }

 private:
  static pool_type* build_pools(size_class_list listed, pool_memory where) noexcept {
    auto* const pools = reinterpret_cast<pool_type*>(where.bookkeeping);
    unsigned char* bitmap = where.bookkeeping + caches_offset(listed) + front::bytes_for(listed);
    pool_type* place = pools;
    for (const size_class& each : listed) {
      where.blocks += padding_for(address_of(where.blocks), natural_alignment(each.size));
      ::new (place++) pool_type{where.blocks, each, bitmap_type::cleared_at(bitmap, each.count)};
      where.blocks += each.count * each.size;
      bitmap += bitmap_type::bytes_for(each.count);
    }
    return pools;
  }

  // `bytes` is at most the largest size.
  std::size_t first_holding(std::size_t bytes) const noexcept {
    std::size_t index = tables_.first_for_size(std::min(bytes, tables_.largest_listed()));
    while (HARDCAP_DETAIL_UNLIKELY(pools_[index].size() < bytes)) ++index;
    return index;
  }

  // A foreign pointer reaches some pool, which rejects it.
  std::size_t owner_of(const void* pointer) const noexcept {
    std::size_t index = tables_.last_for_offset(offset_from(arena_, pointer));
    while (HARDCAP_DETAIL_UNLIKELY(address_of(pointer) < address_of(pools_[index].start())) &&
           index != 0) {
      --index;
    }
    return index;
  }

  std::size_t first_aligned(std::size_t index, const request& wanted) const noexcept {
    while (index < count_ && pools_[index].alignment() < wanted.alignment) ++index;
    return index;
  }

  // `count_` after refusing.
  std::size_t class_for(request& wanted) const noexcept {
    if (wanted.bytes > largest_) {
      wanted.refuse(failure_reason::too_large,
                    wording("E20 % %", "the largest size class is blocks<%, %>. Add a larger one."),
                    pools_[count_ - 1].count(), largest_);
      return count_;
    }
    const std::size_t index = first_aligned(first_holding(wanted.bytes), wanted);
    if (index == count_) {
      wanted.refuse(failure_reason::over_aligned,
                    wording("E21 %",
                            "no size class that large has an alignment of %. Add one whose S is a "
                            "multiple of the alignment, which can be at most 4096."),
                    wanted.alignment);
    }
    return index;
  }

  pool_type* pools_;
  const void* arena_;
  std::size_t largest_;
  class_tables tables_;
  std::size_t count_;
  bool spills_;
  refusal_count* refusals_;
  poisoned_arena poisoned_;
  front front_;
};

[[gnu::always_inline]] constexpr std::size_t checked_class(std::size_t index,
                                                           std::size_t count) noexcept {
  if (index >= count) abort_with(wording("E60", "there is no size class of that index."));
  return index;
}

// The accessors of every resource with size classes.
template <class Heap>
class size_class_interface : public heap_resource<Heap> {
 public:
  [[gnu::always_inline]] ~size_class_interface() override = default;

  using size_class_interface::heap_resource::mlock;
  using size_class_interface::heap_resource::prefault;

  /// In a basic_size_class_resource, a constant and static functions take the place of these four.
  std::size_t class_count() const noexcept { return this->observed().class_count(); }
  /// Classes are numbered from zero, as listed. An index beyond the last aborts.
  std::size_t block_size(std::size_t index) const noexcept {
    return this->observed().shape(checked(index)).size;
  }
  std::size_t block_count(std::size_t index) const noexcept {
    return this->observed().shape(checked(index)).count;
  }
  /// The most free blocks of the class that other threads' caches can keep from a caller.
  std::size_t max_held_back(std::size_t index) const noexcept {
    return this->observed().max_held_back(checked(index));
  }

  /// `failure_count` is how often the class was full.
  statistics class_stats(std::size_t index) const noexcept {
    return this->observed().class_stats(checked(index));
  }

  /// Whether `pointer` lies in one of the arenas, allocated or not. Constant time.
  bool owns(const void* pointer) const noexcept { return this->observed().owns(pointer); }

 protected:
  size_class_interface() = default;
  template <class... Arguments>
  [[gnu::always_inline]] explicit size_class_interface(std::in_place_t tag,
                                                       Arguments&&... arguments)
      : heap_resource<Heap>(tag, std::forward<Arguments>(arguments)...) {}

 private:
  std::size_t checked(std::size_t index) const noexcept {
    return checked_class(index, class_count());
  }
};

}  // namespace hardcap::detail
