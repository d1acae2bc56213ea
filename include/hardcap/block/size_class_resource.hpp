#pragma once

#include <hardcap/block/own_memory.hpp>
#include <hardcap/block/size_class_heap.hpp>

namespace hardcap {
namespace detail {

template <class Policy, class Types>
using class_heap = heap_in_own_memory<size_class_heap<leanest_policy<Policy, Types>>, Types>;

}  // namespace detail

/// Several block pools behind one resource. A request goes to the smallest class that is large
/// enough and aligned enough; a free goes by address. Each class behaves as a
/// bounded_block_resource with the same policy.
template <class Policy, class... Classes>
class basic_size_class_resource final
    : public detail::size_class_interface<
          detail::class_heap<Policy, detail::class_types<Classes...>>> {
  using types = detail::class_types<Classes...>;

 public:
  static constexpr std::size_t class_count = types::values.size();

  // NOLINTNEXTLINE(modernize-use-equals-default): `= default` would let `{}` zero the arena.
  basic_size_class_resource() noexcept {}

  /// Classes are numbered from zero, as listed. An index beyond the last aborts.
  static constexpr std::size_t block_size(std::size_t index) noexcept { return shape(index).size; }
  static constexpr std::size_t block_count(std::size_t index) noexcept {
    return shape(index).count;
  }
  /// The most free blocks of the class that other threads' caches can keep from a caller.
  static constexpr std::size_t max_held_back(std::size_t index) noexcept {
    return detail::front_for<Policy>::held_back(shape(index));
  }

 private:
  static constexpr size_class shape(std::size_t index) noexcept {
    return types::values[detail::checked_class(index, class_count)];
  }
};

template <class... Classes>
using size_class_resource = basic_size_class_resource<thread_safe, Classes...>;

namespace detail {

template <class Cached, class Class>
struct with_room {
  using type = Class;
};
template <class Cached, std::size_t N, std::size_t S>
struct with_room<Cached, blocks<N, S>> {
  // A larger pool may hold back more.
  static constexpr std::size_t count(std::size_t guess) noexcept {
    const std::size_t needed = N + front_for<Cached>::held_back({guess, S});
    return needed <= guess ? guess : count(needed);
  }
  using type = blocks<count(N), S>;
};

template <class Resource, class Cached>
struct cached_twin;
template <class Policy, class... Classes, class Cached>
struct cached_twin<basic_size_class_resource<Policy, Classes...>, Cached> {
  using type = basic_size_class_resource<Cached, typename with_room<Cached, Classes>::type...>;
};

}  // namespace detail

/// A size_class_resource under a thread_cached policy, with each N raised by what the caches can
/// hold back.
template <class Resource, class Cached = thread_cached<>>
using with_thread_caches = typename detail::cached_twin<Resource, Cached>::type;

}  // namespace hardcap
