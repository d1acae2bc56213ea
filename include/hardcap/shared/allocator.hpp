// An allocator for containers that live in a shared segment.
//
// A container stores its allocator, so the allocator must work in every process, wherever that
// process has mapped the segment. It cannot point to a resource, because a resource and its virtual
// table exist in one process only. It points to the segment's header instead, and builds a
// temporary resource for each call.
#pragma once

#include <memory>

#include <hardcap/shared/resources.hpp>

namespace hardcap {
namespace detail {

// Calls `action` with a temporary resource for whichever heap the segment holds. All of the heap's
// state is in the segment, so the temporary only has to compute a few addresses.
template <class Action>
auto with_resource(segment_header& header, Action action) {
  struct buddy final : buddy_interface<shared_buddy_storage> {
    explicit buddy(segment_header& of) noexcept : buddy_interface{std::in_place, of} {}
  };
  struct linear final : linear_interface<shared_linear_storage> {
    explicit linear(segment_header& of) noexcept : linear_interface{std::in_place, of} {}
  };
  struct blocks final : block_interface<shared_pool_heap> {
    explicit blocks(segment_header& of) noexcept : block_interface{std::in_place, of} {}
  };
  // Relaxed: an allocator is made from a resource, whose constructor has already set the kind.
  const heap_kind kind = header.kind.load(std::memory_order_relaxed);
  if (kind == heap_kind::buddy) return action(buddy{header});
  if (kind == heap_kind::pool) return action(blocks{header});
  return action(linear{header});
}

}  // namespace detail

/// A standard allocator that can itself be stored in a shared segment, so that a container built by
/// one process can be used by another. `shared_allocator<T>`, in `<hardcap/boost.hpp>`, is the
/// usual way to name it.
///
/// It holds only a `VoidPointer`, which must be a pointer type that is relative to its own address,
/// such as `boost::interprocess::offset_ptr<void>`. The segment must stay mapped while the
/// allocator is used, but the resource that it was made from need not exist any more. A container
/// keeps its allocator on assignment, and so stays within its segment.
///
/// Failure: `allocate()` throws `allocation_failure`, as the segment's resource would.
/// Cost: that of the segment's resource.
/// Threads: any, in any process. The containers need synchronisation of their own.
///
/// @code
/// auto segment = hardcap::shared_segment::anonymous(1 << 16);
/// hardcap::shared_buddy_resource heap{segment};
/// hardcap::basic_shared_allocator<int, boost::interprocess::offset_ptr<void>> ints{heap};
/// auto numbers = ints.allocate(100);
/// ints.deallocate(numbers, 100);
/// @endcode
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

  /// Makes an allocator for the buddy heap in the segment of `heap`.
  ///
  /// Failure: none. Cost: constant. Threads: any.
  basic_shared_allocator(shared_buddy_resource& heap) noexcept
      : header_{&detail::access::heap(heap).header()} {}

  /// Makes an allocator for the linear arena in the segment of `heap`.
  ///
  /// Failure: none. Cost: constant. Threads: any.
  basic_shared_allocator(shared_linear_resource& heap) noexcept
      : header_{&detail::access::heap(heap).header()} {}

  /// Makes an allocator for the pool in the segment of `heap`. Each request must fit in one block,
  /// which suits containers of nodes.
  ///
  /// Failure: none. Cost: constant. Threads: any.
  basic_shared_allocator(shared_block_resource& heap) noexcept
      : header_{&detail::access::heap(heap).header()} {}

  /// Makes an allocator of `T` that uses the same segment as `other`.
  ///
  /// Failure: none. Cost: constant. Threads: any.
  template <class U>
  basic_shared_allocator(const basic_shared_allocator<U, VoidPointer>& other) noexcept
      : header_{other.header_} {}
  // NOLINTEND(google-explicit-constructor)

  /// Allocates uninitialised memory for `count` objects of type `T` in the segment.
  ///
  /// Failure: throws `allocation_failure`, or aborts where exceptions are off.
  /// Cost: that of an allocation from the segment's resource.
  /// Threads: any, in any process.
  [[nodiscard]] pointer allocate(size_type count) {
    const std::size_t bytes = detail::saturating_multiply(count, sizeof(T));
    return pointer{static_cast<T*>(detail::with_resource(
        *header_, [=](auto&& heap) { return heap.allocate(bytes, alignof(T)); }))};
  }

  /// Frees `block`, which `allocate(count)` returned in this process or in another.
  ///
  /// Failure: a pool or a buddy heap aborts if `block` is not a live block.
  /// Cost: that of a free to the segment's resource.
  /// Threads: any, in any process.
  void deallocate(const pointer& block, size_type count) noexcept {
    detail::with_resource(*header_, [&](auto&& heap) {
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
