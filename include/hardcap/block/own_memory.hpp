// A heap of pools whose classes are types, with all its memory inside the object.
#pragma once

#include <hardcap/block/pool/policy.hpp>
#include <hardcap/heap/aligned_bytes.hpp>

namespace hardcap::detail {

// A wrong list gets its message here, and then stands in for a right one, so that no other follows.
template <class T>
struct shape_of {
  static_assert(sizeof(T) == 0,
                "hardcap: each size class must be a blocks<N, S>, and spill_upward comes first");
  static constexpr size_class value{1, size_max / 8};
  static constexpr bool is_right = false;
};

template <std::size_t N, std::size_t S>
struct shape_of<blocks<N, S>> {
  static_assert(N >= 1, "hardcap: a pool needs at least one block (N >= 1)");
  static_assert(S >= 1, "hardcap: a block needs at least one byte (S >= 1)");
  static constexpr size_class value{N, S};
  static constexpr bool is_right = N >= 1 && S >= 1;
};

template <class... Classes>
struct class_types {
  static constexpr bool spills = false;
  static constexpr bool has_shapes =
      sizeof...(Classes) >= 1 && (shape_of<Classes>::is_right && ...);
  static constexpr bool is_sorted = !has_shapes || is_ascending({shape_of<Classes>::value...});
  static constexpr bool fits =
      !has_shapes || arena_bytes({shape_of<Classes>::value...}) != size_max;
  static_assert(sizeof...(Classes) >= 1, "hardcap: list at least one size class, as blocks<N, S>");
  static_assert(sizeof...(Classes) <= most_classes, "hardcap: list at most 255 size classes");
  static_assert(is_sorted, "hardcap: list the size classes by strictly increasing block size S");
  static_assert(fits, "hardcap: N * S does not fit the address space");

  HARDCAP_DETAIL_HIDDEN static constexpr auto values = [] {
    if constexpr (has_shapes && is_sorted && fits) {
      return std::array<size_class, sizeof...(Classes)>{shape_of<Classes>::value...};
    } else {
      return std::array<size_class, 1>{size_class{1, default_alignment}};
    }
  }();
};

template <class... Classes>
struct class_types<spill_upward, Classes...> : class_types<Classes...> {
  static constexpr bool spills = true;
};

template <class Policy, class Types>
constexpr bool is_needlessly_cached() noexcept {
  std::size_t held_back = 0;
  for (const size_class& each : Types::values) held_back += front_for<Policy>::held_back(each);
  return held_back == 0 && cells_for<Policy>::concurrent;
}

// Pools that are all too small for caches need no slots either.
template <class Policy, class Types>
using leanest_policy =
    std::conditional_t<is_needlessly_cached<Policy, Types>(), thread_safe, Policy>;

template <class Heap, class Types>
using bookkeeping_for =
    aligned_bytes<Heap::bookkeeping_bytes(Types::values), Heap::bookkeeping_alignment>;

// The blocks come last, so that an overrun finds nothing of ours.
template <class Heap, class Types>
class heap_in_own_memory : private bookkeeping_for<Heap, Types>, public Heap {
 public:
  heap_in_own_memory() noexcept
      : Heap{Types::spills ? size_class_list{spill_upward{}, Types::values} : Types::values,
             {arena::within(&blocks_), bookkeeping_for<Heap, Types>::data()}} {}

 private:
  using arena = aligned_bytes<arena_bytes(Types::values), arena_alignment(Types::values)>;

  arena blocks_;
};

}  // namespace hardcap::detail
