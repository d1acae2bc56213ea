// Several pools as one heap.
#pragma once

#include <hardcap/block/block_heap.hpp>
#include <hardcap/block/class_list.hpp>

namespace hardcap::detail {

// Members, unlike the elements of a tuple, lie at ascending addresses.
template <class First, class... Rest>
struct pool_row {
  First first;
  pool_row<Rest...> rest;
};
template <class Last>
struct pool_row<Last> {
  Last first;
};

template <std::size_t Index, class Row>
auto& pool_at(Row& row) noexcept {
  if constexpr (Index == 0) {
    return row.first;
  } else {
    return pool_at<Index - 1>(row.rest);
  }
}

template <class Policy, bool Spills, class... Classes>
class size_class_heap : public gated_heap<cells_for<Policy>> {
 public:
  using classes = class_list<Classes...>;
  HARDCAP_DETAIL_HIDDEN static constexpr std::array<std::size_t, classes::count> held_back{
      pool_for<Classes::count, Classes::size, Policy>::max_held_back...};

  void* allocate_quickly(std::size_t bytes, std::size_t alignment) noexcept {
    const std::size_t index = classes::first_holding(bytes);
    if (HARDCAP_DETAIL_UNLIKELY(index == classes::count)) return nullptr;
    void* block = with_class(pools_, index, [alignment](auto& pool, std::size_t size) {
      return divides_alignment(alignment, natural_alignment(size)) ? pool.take_quickly() : nullptr;
    });
    return handed_out(block, bytes);
  }

  void* allocate(request& wanted) noexcept {
    const std::size_t home = class_for(wanted);
    if (home == classes::count) return nullptr;
    const std::size_t end = Spills && !wanted.avoids_spilling ? classes::count : home + 1;
    for (std::size_t index = home; index < end; index = first_aligned(index + 1, wanted)) {
      void* block = with_class(pools_, index, [](auto& pool, std::size_t) { return pool.take(); });
      if (block != nullptr) return handed_out(block, wanted.bytes);
    }
    if (!wanted.tentative) refusals_[home].add();
    return wanted.refuse(failure_reason::exhausted,
                         Spills
                             ? "size class blocks<%, %> is full, as are those above. Raise its N."
                             : "size class blocks<%, %> is full. Raise its N.",
                         classes::block_counts[home], classes::sizes[home]);
  }

  void deallocate(void* pointer, std::size_t /*bytes*/, std::size_t /*alignment*/) noexcept {
    with_owner(pools_, pointer, [pointer](auto& pool, std::size_t) { pool.give_back(pointer); });
  }

  std::size_t usable_size(const void* pointer) const noexcept {
    return with_owner(pools_, pointer, [pointer](const auto& pool, std::size_t size) {
      pool.require_live(pointer);
      return size;
    });
  }

  bool resize(void* pointer, std::size_t /*old_bytes*/, request& wanted) noexcept {
    const std::size_t size = usable_size(pointer);
    if (wanted.bytes > size) return false;
    if (wanted.wants_best_fit && class_for(wanted) != classes::first_holding(size)) return false;
    marks::resize(pointer, wanted.bytes, size);
    return true;
  }

  bool owns(const void* pointer) const noexcept {
    return with_owner(pools_, pointer,
                      [pointer](const auto& pool, std::size_t) { return pool.owns(pointer); });
  }

  void set_name(std::string_view name) noexcept {
    heap_defaults::set_name(name);
    for (std::size_t index = 0; index < classes::count; ++index) {
      with_class(pools_, index, [this](auto& pool, std::size_t) { pool.set_name(this->name()); });
    }
  }

  static capabilities caps() noexcept { return pool_capabilities<Policy>(); }

  statistics class_stats(std::size_t index) const noexcept {
    const pool_counts counts =
        with_class(pools_, index, [](const auto& pool, std::size_t) { return pool.counts(); });
    statistics result =
        pool_statistics(counts, classes::block_counts[index], classes::sizes[index]);
    result.failure_count = refusals_[index].value();
    return result;
  }

  statistics stats() const noexcept {
    statistics total;
    for (std::size_t index = 0; index < classes::count; ++index) {
      accumulate(total, class_stats(index));
    }
    // The gate has counted these too.
    total.failure_count = 0;
    return total;
  }

 private:
  static std::size_t first_aligned(std::size_t index, const request& wanted) noexcept {
    while (index < classes::count && natural_alignment(classes::sizes[index]) < wanted.alignment) {
      ++index;
    }
    return index;
  }

  // `classes::count` after refusing.
  static std::size_t class_for(request& wanted) noexcept {
    const std::size_t holding = classes::first_holding(wanted.bytes);
    const std::size_t index = first_aligned(holding, wanted);
    if (holding == classes::count) {
      wanted.refuse(failure_reason::too_large,
                    "the largest size class is blocks<%, %>. Add a larger one.",
                    classes::block_counts.back(), classes::sizes.back());
    } else if (index == classes::count) {
      wanted.refuse(failure_reason::over_aligned,
                    "no size class that large has an alignment of %. Add one whose S is a "
                    "multiple of the alignment, which can be at most 4096.",
                    wanted.alignment);
    }
    return index;
  }

  // Calls `action(pool, block size)` on the one pool that a binary search picks. The search unrolls
  // at compile time into at most eight comparisons.
  template <std::size_t Begin, std::size_t End, class Row, class IsBefore, class Action>
  [[gnu::always_inline]] static auto pick(Row& row, IsBefore is_before, Action action) noexcept {
    if constexpr (End - Begin == 1) {
      return action(pool_at<Begin>(row), classes::sizes[Begin]);
    } else {
      constexpr std::size_t middle = (Begin + End) / 2;
      if (is_before(middle, &pool_at<middle>(row))) {
        return pick<Begin, middle>(row, is_before, action);
      }
      return pick<middle, End>(row, is_before, action);
    }
  }

  template <class Row, class Action>
  static auto with_class(Row& row, std::size_t index, Action action) noexcept {
    const auto is_before = [index](std::size_t other, const void*) { return index < other; };
    return pick<0, classes::count>(row, is_before, action);
  }

  // A foreign pointer reaches the nearest pool, which rejects it.
  template <class Row, class Action>
  static auto with_owner(Row& row, const void* pointer, Action action) noexcept {
    const auto is_before = [pointer](std::size_t, const void* pool) {
      return address_of(pointer) < address_of(pool);
    };
    return pick<0, classes::count>(row, is_before, action);
  }

  std::array<counter<cells_for<Policy>>, classes::count> refusals_;
  pool_row<pool_for<Classes::count, Classes::size, Policy>...> pools_;
};

template <class Policy, class... Classes>
struct size_class_choice {
  // Naming a member checks the list first, so that its message leads any errors.
  static_assert(class_list<Classes...>::count != 0);
  using type = size_class_heap<Policy, false, Classes...>;
};
template <class Policy, class... Classes>
struct size_class_choice<Policy, spill_upward, Classes...> {
  static_assert(class_list<Classes...>::count != 0);
  using type = size_class_heap<Policy, true, Classes...>;
};

}  // namespace hardcap::detail
