#pragma once

#include <hardcap/core/allocator.hpp>
#include <hardcap/linear/linear_heap.hpp>
#include <hardcap/linear/segment_offset_ptr.hpp>

namespace hardcap {
namespace detail {

template <class T, class... Arguments,
          std::enable_if_t<std::is_constructible_v<T, Arguments...>, int> = 0>
T* construct(void* room,
             Arguments&&... arguments) noexcept(std::is_nothrow_constructible_v<T, Arguments...>) {
  return ::new (room) T(std::forward<Arguments>(arguments)...);
}

// For aggregates, which C++17 cannot initialise with parentheses.
template <class T, class... Arguments,
          std::enable_if_t<!std::is_constructible_v<T, Arguments...>, int> = 0>
T* construct(void* room,
             Arguments&&... arguments) noexcept(noexcept(T{std::declval<Arguments>()...})) {
  return ::new (room) T{std::forward<Arguments>(arguments)...};
}

}  // namespace detail

/// A standard allocator over any linear arena of this process. It throws allocation_failure, a
/// std::bad_alloc; propagates on copy, move and swap; and compares by arena.
template <class T, class Policy = thread_safe>
using stl_allocator = allocator<T, detail::local_linear_interface<Policy>>;

/// A bump arena with typed, null-returning calls and relocatable handles. It is also a resource,
/// with the same cursor. Each call takes constant time, and a failure consumes nothing.
template <class Tag = void, class OffsetT = std::uint32_t, class Policy = thread_safe>
class linear_allocator final : public detail::local_linear_interface<Policy> {
  using base = detail::local_linear_interface<Policy>;

 public:
  template <class T>
  using handle = segment_offset_ptr<T, Tag, OffsetT>;
  template <class T>
  using stl_allocator = hardcap::stl_allocator<T, Policy>;

  /// The arena is the whole segment.
  HARDCAP_DETAIL_AT_CALLER linear_allocator(void* start, std::size_t size)
      : linear_allocator{start, start, size} {}

  /// Sets segment_base<Tag>. Throws std::invalid_argument, and sets nothing, if the arena begins
  /// before the segment or ends beyond OffsetT's reach.
  HARDCAP_DETAIL_AT_CALLER linear_allocator(void* segment_start, void* arena_start,
                                            std::size_t size)
      : base{std::in_place, reachable(segment_start, arena_start, size)} {
    segment_base<Tag>::set(segment_start);
  }

  /// Null for zero bytes or no room. Alignment 0 means 1; it need not be a power of two.
  [[nodiscard]] HARDCAP_DETAIL_AT_CALLER void* alloc(
      std::size_t bytes, std::size_t alignment = alignof(std::max_align_t)) noexcept {
    detail::access::require_alive(*this);
    if (void* block = detail::access::allocate_fast(*this, bytes, alignment)) return block;
    if (bytes == 0) return nullptr;
    return this->try_allocate_at_any_alignment(bytes, std::max<std::size_t>(alignment, 1));
  }

  using base::allocate;

  /// Uninitialised room for `count` objects. Null for zero, on overflow, or for no room.
  template <class T>
  [[nodiscard]] T* allocate(std::size_t count = 1) noexcept {
    return static_cast<T*>(alloc(detail::saturating_multiply(count, sizeof(T)), alignof(T)));
  }

  [[nodiscard]] handle<void> alloc_handle(
      std::size_t bytes, std::size_t alignment = alignof(std::max_align_t)) noexcept {
    return handle<void>{alloc(bytes, alignment)};
  }

  template <class T>
  [[nodiscard]] handle<T> allocate_handle(std::size_t count = 1) noexcept {
    return handle<T>{allocate<T>(count)};
  }

  /// Constructs a T, or returns null for no room. If the constructor throws, its room stays used.
  template <class T, class... Arguments>
  [[nodiscard]] handle<T> make_handle(Arguments&&... arguments) noexcept(
      noexcept(detail::construct<T>(nullptr, std::forward<Arguments>(arguments)...))) {
    void* room = alloc(sizeof(T), alignof(T));
    if (room == nullptr) return nullptr;
    return handle<T>{detail::construct<T>(room, std::forward<Arguments>(arguments)...)};
  }

 private:
  [[gnu::noinline]] static detail::memory_range reachable(void* segment_start, void* arena_start,
                                                          std::size_t size) {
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
