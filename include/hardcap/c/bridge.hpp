// The C++ part of <hardcap/c.h>, which includes this file: adapters from a resource to a C
// allocator, and from a C allocator to a resource.
#pragma once

#include <hardcap/c.h>

#include <hardcap/core.hpp>
#include <hardcap/guard/metered_heap.hpp>

namespace hardcap {

/// Returns a C allocator that allocates from `source`, which must outlive every use of it. Calls
/// through it never throw. When `source` refuses, they return `NULL`, or abort where its
/// `try_allocate` would.
///
/// Failure: none.
/// Cost: constant.
/// Threads: any. The allocator is as thread-safe as `source`.
///
/// @code
/// hardcap::static_buddy_resource<4096> heap;
/// const hardcap_allocator from = hardcap::to_c_allocator(heap);
/// void* block = from.table->allocate(from.context, HARDCAP_LAYOUT_OF(int), true);
/// from.table->deallocate(from.context, block, HARDCAP_LAYOUT_OF(int));
/// @endcode
hardcap_allocator to_c_allocator(resource& source) noexcept;

namespace detail {

// The heap under c_resource. It forwards each call through the C table, and counts it.
class HARDCAP_DETAIL_STANDALONE_DEBUG c_heap : public metered_heap {
 public:
  // The table has no function that tells a block's size.
  static constexpr bool knows_sizes = false;

  explicit c_heap(hardcap_allocator source) noexcept;

  void* allocate(request& wanted) noexcept;
  void deallocate(void* pointer, std::size_t bytes, std::size_t alignment,
                  const void* caller) noexcept;
  void* reallocate(resize_request& wanted) noexcept;
  capabilities caps() const noexcept;

 private:
  hardcap_allocator source_;
};

}  // namespace detail

/// A resource that allocates from an allocator written in C, and adds statistics and `lock()`.
///
/// Failure: if the C allocator returns `NULL`, that is a refusal with `failure_reason::exhausted`.
/// Cost: that of the C allocator.
/// Threads: as the C allocator allows.
///
/// @code
/// hardcap::c_resource heap{hardcap_global_allocator()};
/// std::pmr::vector<int> numbers(100, &heap);
/// assert(heap.stats().blocks_in_use == 1);
/// @endcode
class c_resource final : public detail::heap_resource<detail::c_heap> {
 public:
  /// Wraps `source`, whose context and table must outlive this object.
  ///
  /// Failure: aborts if the table is null or lacks one of its four functions.
  /// Cost: constant.
  /// Threads: any.
  HARDCAP_DETAIL_INLINE_FOR_REPORTS explicit c_resource(hardcap_allocator source) noexcept
      : heap_resource{std::in_place, source} {}
};

}  // namespace hardcap
