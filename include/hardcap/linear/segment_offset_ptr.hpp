// Handles: pointers that stay valid when the memory they point into moves as a whole.
#pragma once

#include <type_traits>

#include <hardcap/base/bits.hpp>
#include <hardcap/linear/segment_base.hpp>
#include <hardcap/report/incident.hpp>

namespace hardcap {

/// A handle: a pointer to `T` that is stored as an offset from `segment_base<Tag>`. A structure
/// that is linked by handles can be copied, saved or mapped elsewhere, and works again once the
/// base is set to its new address.
///
/// It is trivially copyable and as large as `OffsetT`, an unsigned integer type. It stores the
/// offset plus one, so all-zero bytes are null, as is a default-constructed handle. Handles compare
/// with `==` and `!=`.
///
/// Failure: making one from a pointer that `OffsetT` cannot reach from the base aborts.
/// Cost: constant. Each dereference reads the base.
/// Threads: as for a raw pointer.
///
/// @code
/// struct scene;
/// int numbers[2] = {10, 20};
/// hardcap::segment_base<scene>::set(numbers);
/// const hardcap::segment_offset_ptr<int, scene, std::uint16_t> second{&numbers[1]};
/// assert(*second == 20 && sizeof second == 2);
/// @endcode
template <class T, class Tag = void, class OffsetT = std::uint32_t>
class segment_offset_ptr {
  static_assert(std::is_unsigned_v<OffsetT> && !std::is_same_v<OffsetT, bool>,
                "hardcap: OffsetT must be an unsigned integer type");

 public:
  /// The type that the handle points to.
  using element_type = T;

  segment_offset_ptr() = default;

  /// Makes a handle to `pointer`, relative to the current `segment_base<Tag>`. A null pointer gives
  /// a null handle.
  ///
  /// Failure: aborts if `pointer` is not null and the base is unset, lies above `pointer`, or lies
  /// as far below it as the largest `OffsetT` or further.
  /// Cost: constant.
  /// Threads: any.
  HARDCAP_DETAIL_INLINE_FOR_REPORTS explicit segment_offset_ptr(T* pointer) noexcept {
    if (pointer == nullptr) return;
    const void* base = segment_base<Tag>::get();
    const std::size_t offset = detail::offset_from(base, pointer);
    if (base == nullptr || detail::address_of(pointer) < detail::address_of(base) ||
        offset >= std::numeric_limits<OffsetT>::max()) {
      detail::abort_with(
          detail::wording("E53 @ @",
                          "@ is outside the segment at @, so no handle can point to it."),
          nullptr, detail::address_of(pointer), detail::address_of(base));
    }
    stored_ = static_cast<OffsetT>(offset + 1);
  }

  // NOLINTBEGIN(google-explicit-constructor): these mirror the conversions of a raw pointer.

  /// Makes a null handle.
  ///
  /// Failure: none. Cost: constant. Threads: any.
  constexpr segment_offset_ptr(std::nullptr_t) noexcept {}

  /// Converts a handle wherever a `U*` converts to a `T*`, such as to a base class, to `const` or
  /// to `void`.
  ///
  /// Failure: aborts if the converted address is beyond the reach of `OffsetT`.
  /// Cost: constant.
  /// Threads: any.
  template <class U, std::enable_if_t<std::is_convertible_v<U*, T*>, int> = 0>
  segment_offset_ptr(segment_offset_ptr<U, Tag, OffsetT> other) noexcept
      : segment_offset_ptr{other.get()} {}
  // NOLINTEND(google-explicit-constructor)

  /// The raw pointer, computed from the current `segment_base<Tag>`. A null handle gives null.
  ///
  /// Failure: none. Cost: constant. Threads: any.
  T* get() const noexcept {
    if (stored_ == 0) return nullptr;
    void* target = static_cast<char*>(segment_base<Tag>::get()) + (stored_ - 1U);
    return static_cast<T*>(target);
  }

  /// The object that the handle points to. The handle must not be null.
  ///
  /// Failure: none; nothing is checked. Cost: constant. Threads: any.
  std::add_lvalue_reference_t<T> operator*() const noexcept { return *get(); }

  /// Accesses a member of the object that the handle points to. The handle must not be null.
  ///
  /// Failure: none; nothing is checked. Cost: constant. Threads: any.
  T* operator->() const noexcept { return get(); }

  /// The element at `index` of the array that the handle points to. The handle must not be null.
  ///
  /// Failure: none; nothing is checked. Cost: constant. Threads: any.
  std::add_lvalue_reference_t<T> operator[](std::size_t index) const noexcept {
    return get()[index];
  }

  /// Whether the handle is not null.
  ///
  /// Failure: none. Cost: constant. Threads: any.
  explicit operator bool() const noexcept { return stored_ != 0; }

  friend bool operator==(segment_offset_ptr left, segment_offset_ptr right) noexcept {
    return left.stored_ == right.stored_;
  }
  friend bool operator!=(segment_offset_ptr left, segment_offset_ptr right) noexcept {
    return left.stored_ != right.stored_;
  }

 private:
  OffsetT stored_ = 0;
};

}  // namespace hardcap
