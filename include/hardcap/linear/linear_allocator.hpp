// A linear arena with typed calls that return null or a handle, and a standard allocator for
// arenas.
#pragma once

#include <hardcap/core/allocator.hpp>
#include <hardcap/linear/linear_heap.hpp>
#include <hardcap/linear/segment_offset_ptr.hpp>

namespace hardcap {
namespace detail {

// Constructs a T in `room`, with parentheses.
template <class T, class... Arguments,
          std::enable_if_t<std::is_constructible_v<T, Arguments...>, int> = 0>
T* construct(void* room,
             Arguments&&... arguments) noexcept(std::is_nothrow_constructible_v<T, Arguments...>) {
  return ::new (room) T(std::forward<Arguments>(arguments)...);
}

// Constructs a T with braces. This is for aggregates, which C++17 cannot initialise with
// parentheses.
template <class T, class... Arguments,
          std::enable_if_t<!std::is_constructible_v<T, Arguments...>, int> = 0>
T* construct(void* room,
             Arguments&&... arguments) noexcept(noexcept(T{std::declval<Arguments>()...})) {
  return ::new (room) T{std::forward<Arguments>(arguments)...};
}

}  // namespace detail

/// A standard allocator over a `basic_linear_resource`, `static_linear_resource` or
/// `linear_allocator` with the same `Policy`. It makes no virtual call. It follows its container on
/// copy, move and swap, and two of them are equal if they use the same arena.
///
/// Failure: `allocate` throws `allocation_failure`, a `std::bad_alloc`, when the arena is full.
/// Cost: constant.
/// Threads: as `Policy` allows.
///
/// @code
/// hardcap::static_linear_resource<1024> arena;
/// std::vector<int, hardcap::stl_allocator<int>> numbers(10, arena);
/// @endcode
template <class T, class Policy = thread_safe>
using stl_allocator = allocator<T, detail::local_linear_interface<Policy>>;

/// A linear arena (a bump allocator) in a buffer that you supply, with typed calls that return null
/// when it is full. It is also an ordinary resource, and both kinds of call share one cursor.
///
/// It can return handles, which store an offset of type `OffsetT` from the start of a segment: a
/// range of memory that contains the arena. A structure that is linked by handles stays valid when
/// the segment is copied or mapped elsewhere. `Tag` is any type that names the segment, and
/// `segment_base<Tag>` holds its address. `Policy` is `thread_safe` or `single_threaded`.
///
/// Failure: when there is no room, the calls declared here return null and use up no memory. The
/// inherited `allocate(bytes, alignment)` throws `allocation_failure`.
/// Cost: constant. With `thread_safe` it is one compare-exchange, retried under contention.
/// Threads: any, or one at a time with `single_threaded`. `thread_safe` is lock-free where the
/// processor has a compare-exchange.
///
/// @code
/// std::array<std::byte, 1024> buffer;
/// hardcap::linear_allocator<struct scene> arena{buffer.data(), buffer.size()};
/// const auto answer = arena.make_handle<int>(42);
/// assert(*answer == 42 && arena.allocate<int>(1000) == nullptr);
/// @endcode
template <class Tag = void, class OffsetT = std::uint32_t, class Policy = thread_safe>
class linear_allocator final : public detail::local_linear_interface<Policy> {
  static_assert(detail::is_arena_policy<Policy>,
                "hardcap: the policy must be thread_safe or single_threaded");

  using base = detail::local_linear_interface<Policy>;

 public:
  /// A pointer to a `T` in this arena's segment, stored as an offset so that the segment can move.
  ///
  /// Failure: making one from a pointer outside its reach aborts. Cost: constant.
  /// Threads: as for a raw pointer.
  template <class T>
  using handle = segment_offset_ptr<T, Tag, OffsetT>;

  /// A standard allocator of `T` that can be constructed from this arena.
  ///
  /// Failure: `allocate` throws `allocation_failure` when the arena is full.
  /// Cost: constant.
  /// Threads: as `Policy` allows.
  template <class T>
  using stl_allocator = hardcap::stl_allocator<T, Policy>;

  /// Builds an empty arena in the `size` bytes at `start`, which must outlive it. The arena is the
  /// whole segment, so this sets `segment_base<Tag>` to `start`.
  ///
  /// Failure: throws `std::invalid_argument` and sets nothing if `start` is null, or if `size`
  /// exceeds the largest `OffsetT` or is 16 TiB or more (2 GiB on a 32-bit target). Aborts instead
  /// where exceptions are off.
  /// Cost: constant.
  /// Threads: any, but it redirects all existing handles of `Tag` to the new base.
  HARDCAP_DETAIL_INLINE_FOR_REPORTS linear_allocator(void* start, std::size_t size)
      : linear_allocator{start, start, size} {}

  /// Builds an empty arena in the `size` bytes at `arena_start`, which must outlive it, and sets
  /// `segment_base<Tag>` to `segment_start`. A `Tag` has one base, so arenas that share a `Tag` use
  /// this constructor with the same `segment_start`.
  ///
  /// Failure: throws `std::invalid_argument` and sets nothing if `segment_start` is null, if the
  /// arena begins before it or ends further from it than the largest `OffsetT`, or if `size` is 16
  /// TiB or more (2 GiB on a 32-bit target). Aborts instead where exceptions are off.
  /// Cost: constant.
  /// Threads: any, but it redirects all existing handles of `Tag` to the new base.
  HARDCAP_DETAIL_INLINE_FOR_REPORTS linear_allocator(void* segment_start, void* arena_start,
                                                     std::size_t size)
      : base{std::in_place, checked_arena(segment_start, arena_start, size)} {
    segment_base<Tag>::set(segment_start);
  }

  /// Allocates `bytes` uninitialised bytes. `alignment` need not be a power of two, and 0 means 1.
  ///
  /// Failure: returns null and counts the refusal, as `try_allocate` does. Zero bytes give null
  /// too, which is not counted.
  /// Cost: constant.
  /// Threads: as `Policy` allows.
  [[nodiscard]] HARDCAP_DETAIL_INLINE_FOR_REPORTS void* alloc(
      std::size_t bytes, std::size_t alignment = alignof(std::max_align_t)) noexcept {
    detail::access::require_alive(*this);
    if (void* block = detail::access::allocate_fast(*this, bytes, alignment)) return block;
    if (bytes == 0) return nullptr;
    return this->try_allocate_at_any_alignment(bytes, std::max<std::size_t>(alignment, 1));
  }

  // The template below would otherwise hide the resource's allocate(bytes, alignment).
  using base::allocate;

  /// Allocates room for `count` objects of type `T`, and does not construct them.
  ///
  /// Failure: returns null if there is no room, if `count` is zero, or if the size overflows.
  /// Cost: constant.
  /// Threads: as `Policy` allows.
  template <class T>
  [[nodiscard]] T* allocate(std::size_t count = 1) noexcept {
    return static_cast<T*>(alloc(detail::saturating_multiply(count, sizeof(T)), alignof(T)));
  }

  /// Allocates `bytes` uninitialised bytes, and returns a handle to them. `alignment` need not be a
  /// power of two, and 0 means 1.
  ///
  /// Failure: returns a null handle if there is no room or `bytes` is zero. Aborts if
  /// `segment_base<Tag>` has since been set where it cannot reach the block.
  /// Cost: constant.
  /// Threads: as `Policy` allows.
  [[nodiscard]] handle<void> alloc_handle(
      std::size_t bytes, std::size_t alignment = alignof(std::max_align_t)) noexcept {
    return handle<void>{alloc(bytes, alignment)};
  }

  /// Allocates room for `count` objects of type `T`, does not construct them, and returns a handle
  /// to the first.
  ///
  /// Failure: returns a null handle if there is no room, if `count` is zero, or if the size
  /// overflows. Aborts if `segment_base<Tag>` has since been set where it cannot reach the block.
  /// Cost: constant.
  /// Threads: as `Policy` allows.
  template <class T>
  [[nodiscard]] handle<T> allocate_handle(std::size_t count = 1) noexcept {
    return handle<T>{allocate<T>(count)};
  }

  /// Constructs a `T` from `arguments` in the arena, and returns a handle to it. An aggregate is
  /// initialised with braces. The arena never runs the destructor. The call is `noexcept` if the
  /// constructor is.
  ///
  /// Failure: returns a null handle if there is no room. If the constructor throws, the exception
  /// passes through and the room stays used. Aborts if `segment_base<Tag>` has since been set where
  /// it cannot reach the block.
  /// Cost: constant, plus the constructor.
  /// Threads: as `Policy` allows.
  template <class T, class... Arguments>
  [[nodiscard]] handle<T> make_handle(Arguments&&... arguments) noexcept(
      noexcept(detail::construct<T>(nullptr, std::forward<Arguments>(arguments)...))) {
    void* room = alloc(sizeof(T), alignof(T));
    if (room == nullptr) return nullptr;
    return handle<T>{detail::construct<T>(room, std::forward<Arguments>(arguments)...)};
  }

 private:
  // Validates a constructor's arguments, so that a handle can reach every byte of the arena. It is
  // not inlined, so its return address lies in the user's code, which a report can then name.
  [[gnu::noinline]] static detail::memory_range checked_arena(void* segment_start,
                                                              void* arena_start, std::size_t size) {
    const void* const caller = HARDCAP_DETAIL_CALLER;
    if (segment_start == nullptr ||
        detail::address_of(arena_start) < detail::address_of(segment_start)) {
      detail::reject_argument(detail::wording("E79", "the arena must lie in its segment."), caller);
    }
    const std::size_t end =
        detail::saturating_add(detail::offset_from(segment_start, arena_start), size);
    if (end > std::numeric_limits<OffsetT>::max()) {
      detail::reject_argument(
          detail::wording(
              "E84 % %",
              "the arena ends % bytes into its segment, and handles reach %. Use a wider OffsetT."),
          caller, end, detail::narrow<std::size_t>(std::numeric_limits<OffsetT>::max()));
    }
    return detail::linear_memory<Policy>(arena_start, size, caller);
  }
};

}  // namespace hardcap
