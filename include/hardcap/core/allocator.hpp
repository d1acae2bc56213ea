// A standard allocator that knows the type of its resource.
#pragma once

#include <type_traits>

#include <hardcap/base/bits.hpp>

namespace hardcap {

/// Makes no virtual call when `Resource` is a concrete hardcap resource. It follows its container
/// on copy, move and swap, so a copy never escapes to the default resource.
template <class T, class Resource>
class allocator {
 public:
  using value_type = T;
  using propagate_on_container_copy_assignment = std::true_type;
  using propagate_on_container_move_assignment = std::true_type;
  using propagate_on_container_swap = std::true_type;

  // NOLINTBEGIN(google-explicit-constructor): containers rely on these conversions.
  allocator(Resource* source) noexcept : source_{source} {}
  allocator(Resource& source) noexcept : source_{&source} {}
  template <class U>
  allocator(const allocator<U, Resource>& other) noexcept : source_{other.resource()} {}
  // NOLINTEND(google-explicit-constructor)

  /// Fails as the resource's `allocate` does. A count that overflows is too_large.
  [[nodiscard]] T* allocate(std::size_t count) {
    return static_cast<T*>(source_->allocate(bytes_for(count), alignof(T)));
  }
  void deallocate(T* pointer, std::size_t count) noexcept {
    source_->deallocate(pointer, bytes_for(count), alignof(T));
  }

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
