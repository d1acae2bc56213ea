// The public linear arenas for one process. cursor.hpp explains how they allocate.
#pragma once

#include <hardcap/heap/aligned_bytes.hpp>
#include <hardcap/linear/linear_heap.hpp>

namespace hardcap {

/// A linear arena (a bump allocator) in a buffer that you supply. Allocating advances a cursor,
/// freeing does nothing, and `reset()` frees everything. The whole buffer is available for blocks.
/// `Policy` is `thread_safe` or `single_threaded`.
///
/// Failure: when the rest of the arena is too small, `allocate` throws `allocation_failure` and
/// `try_allocate` returns null, and no memory is used up. Freeing a pointer outside the arena
/// aborts.
/// Cost: constant. With `thread_safe` it is one compare-exchange, retried under contention.
/// Threads: any, or one at a time with `single_threaded`. `thread_safe` is lock-free where the
/// processor has a compare-exchange.
///
/// @code
/// std::array<std::byte, 1024> buffer;
/// hardcap::basic_linear_resource<hardcap::single_threaded> arena{buffer.data(), buffer.size()};
/// assert(arena.try_allocate(1000) != nullptr && arena.try_allocate(1000) == nullptr);
/// arena.reset();
/// assert(arena.used() == 0);
/// @endcode
template <class Policy = thread_safe>
class basic_linear_resource final : public detail::local_linear_interface<Policy> {
  static_assert(detail::is_arena_policy<Policy>,
                "hardcap: the policy must be thread_safe or single_threaded");

 public:
  /// Builds an empty arena in the `bytes` bytes at `buffer`, which must outlive the resource.
  ///
  /// Failure: throws `std::invalid_argument` if `buffer` is null or `bytes` is 16 TiB or more (2
  /// GiB on a 32-bit target), or aborts where exceptions are off.
  /// Cost: constant; the buffer is not touched.
  /// Threads: any.
  HARDCAP_DETAIL_INLINE_FOR_REPORTS basic_linear_resource(void* buffer, std::size_t bytes)
      : detail::local_linear_interface<Policy>{std::in_place,
                                               detail::linear_memory<Policy>(buffer, bytes)} {}
};

/// A thread-safe linear arena (a bump allocator) in a buffer that you supply:
/// `basic_linear_resource` with the default policy. Freeing does nothing, and `reset()` frees
/// everything.
///
/// Failure: when the rest of the arena is too small, `allocate` throws `allocation_failure` and
/// `try_allocate` returns null, and no memory is used up. Freeing a pointer outside the arena
/// aborts.
/// Cost: one compare-exchange, retried under contention.
/// Threads: any. It is lock-free where the processor has a compare-exchange.
///
/// @code
/// std::array<std::byte, 1024> buffer;
/// hardcap::linear_resource arena{buffer.data(), buffer.size()};
/// std::pmr::vector<int> numbers(100, &arena);
/// @endcode
using linear_resource = basic_linear_resource<>;

/// A linear arena (a bump allocator) whose memory lies inside the object. Allocating advances a
/// cursor, freeing does nothing, and `reset()` frees everything. `Policy` is `thread_safe` or
/// `single_threaded`.
///
/// `Bytes` is the arena: all of it can be handed out, and the object is about 200 bytes larger. In
/// `static_general_resource`, by contrast, `Bytes` bounds the whole object.
///
/// Failure: when the rest of the arena is too small, `allocate` throws `allocation_failure` and
/// `try_allocate` returns null, and no memory is used up. Freeing a pointer outside the arena
/// aborts.
/// Cost: constant. With `thread_safe` it is one compare-exchange, retried under contention.
/// Threads: any, or one at a time with `single_threaded`. `thread_safe` is lock-free where the
/// processor has a compare-exchange.
///
/// @code
/// hardcap::static_linear_resource<4096> arena;
/// static_assert(sizeof arena > 4096);
/// std::pmr::vector<char> whole_arena(4096, &arena);
/// @endcode
template <std::size_t Bytes, class Policy = thread_safe>
class static_linear_resource final : private detail::aligned_bytes<Bytes, detail::cache_line>,
                                     public detail::local_linear_interface<Policy> {
  static_assert(detail::is_arena_policy<Policy>,
                "hardcap: the policy must be thread_safe or single_threaded");

 public:
  static_assert(Bytes >= 1, "hardcap: an arena needs at least one byte");
  static_assert(Bytes <= detail::linear_cursor<detail::cells_for<Policy>>::max_capacity,
                "hardcap: the arena is too large");

  /// Builds an empty arena.
  ///
  /// Failure: none. Cost: constant; the arena's memory is not touched. Threads: any.
  static_linear_resource() noexcept
      : detail::local_linear_interface<Policy>{std::in_place,
                                               detail::memory_range{this->data(), Bytes}} {}
};

}  // namespace hardcap
