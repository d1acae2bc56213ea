// A standard allocator that knows the type of its resource.
#pragma once

#include <type_traits>

#include <hardcap/base/bits.hpp>

namespace hardcap {

/// A standard allocator over one resource, for ordinary (not pmr) containers. Unlike
/// `std::pmr::polymorphic_allocator`, it follows its container on copy, move and swap, so a copy
/// never escapes to the default resource. The resource must outlive it.
///
/// Failure: as the resource's `allocate`.
/// Cost: one pointer in size. It makes no virtual call when `Resource` is a concrete resource.
/// Threads: as the resource allows.
///
/// @code
/// using pool_type = hardcap::bounded_block_resource<8, 64>;
/// pool_type pool;
/// const std::list<int, hardcap::allocator<int, pool_type>> original{{1, 2}, pool};
/// const auto copy = original;
/// assert(pool.blocks_in_use() == 4);
/// @endcode
template <class T, class Resource>
class allocator {
 public:
  using value_type = T;
  using propagate_on_container_copy_assignment = std::true_type;
  using propagate_on_container_move_assignment = std::true_type;
  using propagate_on_container_swap = std::true_type;

  // NOLINTBEGIN(google-explicit-constructor): containers rely on these conversions.

  /// An allocator for `*source`, which must not be null.
  ///
  /// Failure: none. Cost: constant. Threads: any.
  allocator(Resource* source) noexcept : source_{source} {}

  /// An allocator for `source`.
  ///
  /// Failure: none. Cost: constant. Threads: any.
  allocator(Resource& source) noexcept : source_{&source} {}

  /// An allocator for the resource of `other`, which allocates another type.
  ///
  /// Failure: none. Cost: constant. Threads: any.
  template <class U>
  allocator(const allocator<U, Resource>& other) noexcept : source_{other.resource()} {}
  // NOLINTEND(google-explicit-constructor)

  /// Allocates room for `count` objects, and constructs none.
  ///
  /// Failure: as the resource's `allocate`. A size that overflows is refused as `too_large`.
  /// Cost: one allocation. Threads: as the resource allows.
  [[nodiscard]] T* allocate(std::size_t count) {
    return static_cast<T*>(source_->allocate(bytes_for(count), alignof(T)));
  }

  /// Frees what `allocate(count)` returned, and destroys nothing.
  ///
  /// Failure: as the resource's `deallocate`. Cost: one free. Threads: as the resource allows.
  void deallocate(T* pointer, std::size_t count) noexcept {
    source_->deallocate(pointer, bytes_for(count), alignof(T));
  }

  /// The resource that this allocator uses.
  ///
  /// Failure: none. Cost: constant. Threads: any.
  Resource* resource() const noexcept { return source_; }

  template <class U>
  bool operator==(const allocator<U, Resource>& other) const noexcept {
    return source_ == other.resource();
  }
  template <class U>
  bool operator!=(const allocator<U, Resource>& other) const noexcept {
    return source_ != other.resource();
  }

 private:
  static std::size_t bytes_for(std::size_t count) noexcept {
    return detail::saturating_multiply(count, sizeof(T));  // NOLINT(bugprone-sizeof-expression)
  }

  Resource* source_;
};

}  // namespace hardcap
