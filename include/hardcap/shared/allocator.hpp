#pragma once

#include <memory>

#include <hardcap/shared/resources.hpp>

namespace hardcap {
namespace detail {

// Calls `action` with a short-lived face of whichever heap the segment holds.
template <class Action>
auto with_interface(segment_header& header, Action action) {
  struct buddy final : buddy_interface<shared_buddy_storage> {
    explicit buddy(segment_header& of) noexcept : buddy_interface{std::in_place, of} {}
  };
  struct linear final : linear_interface<shared_linear_storage> {
    explicit linear(segment_header& of) noexcept : linear_interface{std::in_place, of} {}
  };
  struct blocks final : block_interface<shared_pool_heap> {
    explicit blocks(segment_header& of) noexcept : block_interface{std::in_place, of} {}
  };
  // Relaxed: the kind was set before any allocator existed.
  const heap_kind kind = header.kind.load(std::memory_order_relaxed);
  if (kind == heap_kind::buddy) return action(buddy{header});
  if (kind == heap_kind::pool) return action(blocks{header});
  return action(linear{header});
}

}  // namespace detail

/// An allocator that can itself live in the segment. It holds only a `VoidPointer`, which must be
/// relative to its own address, as boost::interprocess::offset_ptr<void> is. It fails as the
/// resources do. A container keeps its allocator on assignment, and so stays within its segment.
template <class T, class VoidPointer>
class basic_shared_allocator {
  template <class U>
  using pointer_to = typename std::pointer_traits<VoidPointer>::template rebind<U>;

 public:
  using value_type = T;
  using pointer = pointer_to<T>;
  using const_pointer = pointer_to<const T>;
  using void_pointer = VoidPointer;
  using size_type = std::size_t;
  using difference_type = std::ptrdiff_t;

  // NOLINTBEGIN(google-explicit-constructor): containers rely on these conversions.
  basic_shared_allocator(shared_buddy_resource& heap) noexcept
      : header_{&detail::access::heap(heap).header()} {}
  basic_shared_allocator(shared_linear_resource& heap) noexcept
      : header_{&detail::access::heap(heap).header()} {}
  basic_shared_allocator(shared_block_resource& heap) noexcept
      : header_{&detail::access::heap(heap).header()} {}
  template <class U>
  basic_shared_allocator(const basic_shared_allocator<U, VoidPointer>& other) noexcept
      : header_{other.header_} {}
  // NOLINTEND(google-explicit-constructor)

  [[nodiscard]] pointer allocate(size_type count) {
    const std::size_t bytes = detail::saturating_multiply(count, sizeof(T));
    return pointer{static_cast<T*>(detail::with_interface(
        *header_, [=](auto&& heap) { return heap.allocate(bytes, alignof(T)); }))};
  }

  void deallocate(const pointer& block, size_type count) noexcept {
    detail::with_interface(*header_, [&](auto&& heap) {
      heap.deallocate(block.operator->(), count * sizeof(T), alignof(T));
    });
  }

  template <class U>
  bool operator==(const basic_shared_allocator<U, VoidPointer>& other) const noexcept {
    return header_ == other.header_;
  }
  template <class U>
  bool operator!=(const basic_shared_allocator<U, VoidPointer>& other) const noexcept {
    return header_ != other.header_;
  }

 private:
  template <class, class>
  friend class basic_shared_allocator;

  pointer_to<detail::segment_header> header_;
};

}  // namespace hardcap
