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

/// Counts and locks over malloc, with no cap. For tests that assert "this does not allocate".
/// Thread-safe. Each block carries a small header that holds its size, except under
/// AddressSanitizer, which then sees the very blocks that it would see without hardcap.
class system_resource final : public detail::heap_resource<detail::system_heap> {};

}  // namespace hardcap
