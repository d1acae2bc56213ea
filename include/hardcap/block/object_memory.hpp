// Gives a heap of pools its memory from inside the object. The size classes are then template
// arguments, and this file checks them at compile time.
#pragma once

#include <hardcap/block/pool/policy.hpp>
#include <hardcap/heap/aligned_bytes.hpp>

namespace hardcap::detail {

// The count and size that a blocks<N, S> stands for. Any other type fails the assertion, and gets a
// harmless value so that the user sees this one error and no others.
template <class T>
struct shape_of {
  static_assert(sizeof(T) == 0,
                "hardcap: each size class must be a blocks<N, S>, and spill_upward comes first. "
                "For a policy, use basic_size_class_resource<Policy, ...>");
  static constexpr size_class value{1, size_max / 8};
  static constexpr bool is_valid = false;
};

template <std::size_t N, std::size_t S>
struct shape_of<blocks<N, S>> {
  static_assert(N >= 1, "hardcap: a pool needs at least one block (N >= 1)");
  static_assert(S >= 1, "hardcap: a block needs at least one byte (S >= 1)");
  static constexpr size_class value{N, S};
  static constexpr bool is_valid = N >= 1 && S >= 1;
};

// A list of size classes, checked and turned into an array of values.
template <class... Classes>
struct class_types {
  static constexpr bool spills = false;
  static constexpr bool are_all_valid =
      sizeof...(Classes) >= 1 && (shape_of<Classes>::is_valid && ...);
  static constexpr bool is_sorted = !are_all_valid || is_ascending({shape_of<Classes>::value...});
  static constexpr bool fits =
      !are_all_valid || arena_bytes({shape_of<Classes>::value...}) != size_max;
  static_assert(sizeof...(Classes) >= 1, "hardcap: list at least one size class, as blocks<N, S>");
  static_assert(sizeof...(Classes) <= most_classes, "hardcap: list at most 255 size classes");
  static_assert(is_sorted, "hardcap: list the size classes by strictly increasing block size S");
  static_assert(fits, "hardcap: N * S does not fit the address space");

  // A wrong list is replaced by a valid one, so that no error follows its failed assertion.
  HARDCAP_DETAIL_HIDDEN static constexpr auto values = [] {
    if constexpr (are_all_valid && is_sorted && fits) {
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

// Whether `Policy` allows threads but gives none of these pools a thread cache.
template <class Policy, class Types>
constexpr bool is_needlessly_cached() noexcept {
  std::size_t held_back = 0;
  for (const size_class& each : Types::values) held_back += caches_for<Policy>::held_back(each);
  return held_back == 0 && cells_for<Policy>::concurrent;
}

// `Policy`, or thread_safe if every pool is too small for thread caches. That behaves the same, and
// saves the memory and code for the slots.
template <class Policy, class Types>
using leanest_policy =
    std::conditional_t<is_needlessly_cached<Policy, Types>(), thread_safe, Policy>;

template <class Heap, class Types>
using bookkeeping_for =
    aligned_bytes<Heap::bookkeeping_bytes(Types::values), Heap::bookkeeping_alignment>;

// `Heap` together with its memory. The bookkeeping is a base class, so that it exists before `Heap`
// is constructed. The blocks come last, so that a write beyond them cannot damage the heap.
template <class Heap, class Types>
class heap_in_object : private bookkeeping_for<Heap, Types>, public Heap {
 public:
  heap_in_object() noexcept
      : Heap{Types::spills ? size_class_list{spill_upward{}, Types::values} : Types::values,
             {arena::within(&blocks_), bookkeeping_for<Heap, Types>::data()}} {}

 private:
  using arena = aligned_bytes<arena_bytes(Types::values), arena_alignment(Types::values)>;

  arena blocks_;
};

}  // namespace hardcap::detail
