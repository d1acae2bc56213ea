// `new` always asks for __STDCPP_DEFAULT_NEW_ALIGNMENT__, so it can never use a pool whose block
// size is not a multiple of that. This file finds such pools in the type of a global heap, at
// compile time. It is an error if the heap has no other pool, and a warning if it has.
#pragma once

#include <hardcap/hardcap.hpp>

namespace hardcap::detail {

// What `new` can make of a resource or of one size class. `+` combines the parts of a resource.
struct use_by_new {
  constexpr use_by_new operator+(use_by_new other) const noexcept {
    return {serves || other.serves, wastes || other.wastes};
  }

  // Some part is aligned enough for `new`.
  bool serves = false;
  // Some part is not, so `new` never uses its memory.
  bool wastes = false;
};

constexpr use_by_new use_of_size(std::size_t size) noexcept {
  const bool is_aligned = size % __STDCPP_DEFAULT_NEW_ALIGNMENT__ == 0;
  return {is_aligned, !is_aligned};
}

// A resource whose type does not show its block sizes is assumed to be usable.
template <class Resource>
inline constexpr use_by_new use_of{true, false};
template <std::size_t N, std::size_t S>
inline constexpr use_by_new use_of<blocks<N, S>> = use_of_size(S);
template <>
inline constexpr use_by_new use_of<spill_upward>{};
template <std::size_t N, std::size_t S, class Policy>
inline constexpr use_by_new use_of<bounded_block_resource<N, S, Policy>> = use_of_size(S);
template <class Policy, class... Classes>
inline constexpr use_by_new use_of<basic_size_class_resource<Policy, Classes...>> =
    (use_by_new{sizeof...(Classes) == 0} + ... + use_of<Classes>);
template <class Resource>
inline constexpr use_by_new use_of<selectable_resource<Resource>> = use_of<Resource>;
template <class... Parts>
inline constexpr use_by_new use_of<partitioned_resource<Parts...>> =
    (use_by_new{} + ... + use_of<std::remove_reference_t<Parts>>);

// C++17 has no static warning, so the overload for a heap with a wasted size class is deprecated.
constexpr bool check_size_classes(std::false_type /*some are wasted*/) noexcept { return true; }
[[deprecated(
    "hardcap: `new` can never use a class of this heap, because its S is no multiple of "
    "__STDCPP_DEFAULT_NEW_ALIGNMENT__ (usually 16). Round S up.")]] constexpr bool
check_size_classes(std::true_type /*some are wasted*/) noexcept {
  return true;
}

// Whether to warn. A heap that cannot serve `new` at all gets only the error.
template <class Resource>
using wastes_a_class = std::bool_constant<use_of<Resource>.serves && use_of<Resource>.wastes>;

}  // namespace hardcap::detail

#define HARDCAP_DETAIL_CHECK_CLASSES(type)                                             \
  static_assert(::hardcap::detail::use_of<type>.serves,                                \
                "hardcap: `new` can never use this heap, because S is no multiple of " \
                "__STDCPP_DEFAULT_NEW_ALIGNMENT__ (usually 16). Round S up.");         \
  static_assert(::hardcap::detail::check_size_classes(::hardcap::detail::wastes_a_class<type>{}));
