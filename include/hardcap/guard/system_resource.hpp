// The system's malloc, with hardcap's counters and lock.
#pragma once

#include <hardcap/guard/metered_heap.hpp>

namespace hardcap {
namespace detail {

class system_heap : public metered_heap {
 public:
  void* allocate(request& wanted) noexcept;
  void deallocate(void* pointer, std::size_t bytes, std::size_t alignment,
                  const void* caller) noexcept;
  std::size_t usable_size(const void* pointer, const void* caller) const noexcept;
  bool resize(resize_request& wanted) const noexcept;
  void* reallocate(resize_request& wanted) noexcept;

  static capabilities caps() noexcept { return {true, false, false, true}; }
};

}  // namespace detail

/// The system's `malloc` as a resource that counts and can be locked. It has no cap, and so needs
/// no budget: make it the global heap of tests that assert "this does not allocate".
///
/// Failure: refuses when `malloc` does, and any alignment above 2^30. Freeing what is not a live
/// block aborts.
/// Cost: that of `malloc`, and a small header on each block. Under AddressSanitizer there is no
/// header, so the sanitizer sees the same blocks as it would without hardcap.
/// Threads: any.
///
/// @code
/// hardcap::system_resource counted;
/// const std::pmr::vector<int> items(100, &counted);
/// assert(counted.stats().alloc_count == 1);
/// @endcode
class system_resource final : public detail::heap_resource<detail::system_heap> {};

}  // namespace hardcap
