#pragma once

#include <hardcap/block/size_class_heap.hpp>
#include <hardcap/core/pages.hpp>

namespace hardcap {

/// Several block pools behind one resource. A request goes to the smallest class that is large
/// enough and aligned enough; a free goes by address. Each class behaves as a
/// bounded_block_resource with the same policy.
template <class Policy, class... Classes>
class basic_size_class_resource final
    : public detail::heap_resource<typename detail::size_class_choice<Policy, Classes...>::type>,
      public detail::resident_memory<basic_size_class_resource<Policy, Classes...>> {
  using heap_type = typename detail::size_class_choice<Policy, Classes...>::type;

 public:
  static constexpr std::size_t class_count = heap_type::classes::count;

  // NOLINTNEXTLINE(modernize-use-equals-default): `= default` would let `{}` zero the arena.
  basic_size_class_resource() noexcept {}

  /// Classes are numbered from zero, as listed. An index beyond the last aborts.
  static constexpr std::size_t block_size(std::size_t index) noexcept {
    return heap_type::classes::sizes[checked(index)];
  }
  static constexpr std::size_t block_count(std::size_t index) noexcept {
    return heap_type::classes::block_counts[checked(index)];
  }
  /// The most free blocks of the class that other threads' caches can keep from a caller.
  static constexpr std::size_t max_held_back(std::size_t index) noexcept {
    return heap_type::held_back[checked(index)];
  }
  /// `failure_count` is how often the class was full.
  statistics class_stats(std::size_t index) const noexcept {
    return this->observed().class_stats(checked(index));
  }

  /// Whether `pointer` lies in one of the arenas, allocated or not. Constant time.
  bool owns(const void* pointer) const noexcept { return this->observed().owns(pointer); }

 private:
  friend detail::resident_memory<basic_size_class_resource>;
  static detail::memory_range memory() noexcept { return {}; }

  static constexpr std::size_t checked(std::size_t index) noexcept {
    if (index >= class_count) detail::abort_with("hardcap: there is no size class of that index.");
    return index;
  }
};

template <class... Classes>
using size_class_resource = basic_size_class_resource<thread_safe, Classes...>;

}  // namespace hardcap
