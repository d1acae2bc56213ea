// The C++ side of <hardcap/c.h>, which includes this file.
#pragma once

#include <hardcap/c.h>

#include <hardcap/core.hpp>
#include <hardcap/guard/metered_heap.hpp>

namespace hardcap {

/// Lets C code use `source`, which must outlive every use.
hardcap_allocator to_c_allocator(resource& source) noexcept;

namespace detail {

class HARDCAP_DETAIL_DESCRIBED c_heap : public metered_heap {
 public:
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

/// An allocator written in C as a resource, with counters and a lock. Aborts if its table lacks a
/// function. As thread-safe as that allocator.
class c_resource final : public detail::heap_resource<detail::c_heap> {
 public:
  HARDCAP_DETAIL_AT_CALLER explicit c_resource(hardcap_allocator source) noexcept
      : heap_resource{std::in_place, source} {}
};

}  // namespace hardcap
