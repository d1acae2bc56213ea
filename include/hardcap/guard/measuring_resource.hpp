#pragma once

#include <hardcap/block/size_class_list.hpp>
#include <hardcap/guard/upstream_guard.hpp>

namespace hardcap {
namespace detail {

// Relaxed: the figure publishes no other data.
class measuring_heap : public guard_heap {
 public:
  using guard_heap::guard_heap;

  void* allocate(request& wanted) noexcept { return noted(wanted, guard_heap::allocate(wanted)); }
  void* reallocate(resize_request& wanted) noexcept {
    return noted(wanted, guard_heap::reallocate(wanted));
  }

  std::size_t largest_alignment() const noexcept {
    return alignment_.load(std::memory_order_relaxed);
  }

 private:
  void* noted(const request& wanted, void* block) noexcept {
    if (block != nullptr) raise_to(alignment_, wanted.alignment);
    return block;
  }

  atomic_cell<std::size_t> alignment_{1};
};

}  // namespace detail

/// Stands in for a pool in a trial run, and tells its N and S. As thread-safe as its upstream.
class measuring_resource final : public detail::heap_resource<detail::measuring_heap> {
 public:
  /// Takes a pointer to a std::pmr::memory_resource, which must outlive it.
  explicit measuring_resource(detail::upstream source = std::pmr::new_delete_resource()) noexcept
      : heap_resource{std::in_place, source} {}

  /// The smallest pool that would have served every request so far. Both are zero if there was
  /// none, or if one needed an alignment above 4,096, which no pool has.
  size_class pool_needed() const noexcept {
    const statistics seen = stats();
    const std::size_t alignment = observed().largest_alignment();
    if (seen.alloc_count == 0 || alignment > detail::page_alignment) return {0, 0};
    return {seen.peak_blocks_used,
            detail::align_up(std::max<std::size_t>(seen.largest_request, 1), alignment)};
  }
};

}  // namespace hardcap
