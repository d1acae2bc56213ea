// Handles that stay valid when the memory they point into moves as a whole.
#pragma once

#include <type_traits>

#include <hardcap/base/bits.hpp>
#include <hardcap/linear/segment_base.hpp>
#include <hardcap/report/incident.hpp>

namespace hardcap {

/// A trivially copyable pointer, stored as its distance from segment_base<Tag> plus one, so that
/// all-zero bytes are null.
template <class T, class Tag = void, class OffsetT = std::uint32_t>
class segment_offset_ptr {
  static_assert(std::is_unsigned_v<OffsetT> && !std::is_same_v<OffsetT, bool>,
                "hardcap: OffsetT must be an unsigned integer type");

 public:
  using element_type = T;

  segment_offset_ptr() = default;

  /// Aborts if `pointer` is neither null nor within OffsetT's reach of the base.
  HARDCAP_DETAIL_AT_CALLER explicit segment_offset_ptr(T* pointer) noexcept {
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
  constexpr segment_offset_ptr(std::nullptr_t) noexcept {}
  template <class U, std::enable_if_t<std::is_convertible_v<U*, T*>, int> = 0>
  segment_offset_ptr(segment_offset_ptr<U, Tag, OffsetT> other) noexcept
      : segment_offset_ptr{other.get()} {}
  // NOLINTEND(google-explicit-constructor)

  T* get() const noexcept {
    if (stored_ == 0) return nullptr;
    void* target = static_cast<char*>(segment_base<Tag>::get()) + (stored_ - 1U);
    return static_cast<T*>(target);
  }

  std::add_lvalue_reference_t<T> operator*() const noexcept { return *get(); }
  T* operator->() const noexcept { return get(); }
  std::add_lvalue_reference_t<T> operator[](std::size_t index) const noexcept {
    return get()[index];
  }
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
