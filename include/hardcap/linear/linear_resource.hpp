#pragma once

#include <hardcap/heap/aligned_bytes.hpp>
#include <hardcap/linear/linear_heap.hpp>

namespace hardcap {

/// A bump arena in a caller's buffer, which must outlive it. Lock-free unless single_threaded.
template <class Policy = thread_safe>
class basic_linear_resource final : public detail::local_linear_interface<Policy> {
 public:
  /// Throws std::invalid_argument if `buffer` is null or `bytes` is 16 TiB or more.
  HARDCAP_DETAIL_AT_CALLER basic_linear_resource(void* buffer, std::size_t bytes)
      : detail::local_linear_interface<Policy>{std::in_place,
                                               detail::linear_memory<Policy>(buffer, bytes)} {}
};

using linear_resource = basic_linear_resource<>;

/// A bump arena of `Bytes` inside the object.
template <std::size_t Bytes, class Policy = thread_safe>
class static_linear_resource final : private detail::aligned_bytes<Bytes, detail::cache_line>,
                                     public detail::local_linear_interface<Policy> {
 public:
  static_assert(Bytes >= 1, "hardcap: an arena needs at least one byte");
  static_assert(Bytes <= detail::linear_cursor<detail::cells_for<Policy>>::max_capacity,
                "hardcap: the arena is too large");

  static_linear_resource() noexcept
      : detail::local_linear_interface<Policy>{std::in_place,
                                               detail::memory_range{this->data(), Bytes}} {}
};

}  // namespace hardcap
