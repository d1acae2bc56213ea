#pragma once

#include <hardcap/block/block_heap.hpp>
#include <hardcap/block/own_memory.hpp>

namespace hardcap {
namespace detail {

template <std::size_t N, std::size_t S, class Policy, class Types = class_types<blocks<N, S>>>
using pool_in_own_memory =
    heap_in_own_memory<block_heap<leanest_policy<Policy, Types>,
                                  fixed_shape<Types::values[0].count, Types::values[0].size>>,
                       Types>;

// A class and no alias, so that its name stays short in messages and in type information.
template <std::size_t N, std::size_t S, class Policy>
struct bounded_heap : pool_in_own_memory<N, S, Policy> {};

}  // namespace detail

/// N blocks of S bytes, all inside the object. Allocating and freeing take O(log N) steps, and
/// are lock-free unless `Policy` is single_threaded. Freeing a block twice, or a pointer that is
/// not the start of a block, aborts.
template <std::size_t N, std::size_t S, class Policy = thread_safe>
class bounded_block_resource final
    : public detail::block_interface<detail::bounded_heap<N, S, Policy>> {
 public:
  static constexpr std::size_t block_count = N;
  static constexpr std::size_t block_size = S;
  /// The largest power of two that divides S, up to 4,096.
  static constexpr std::size_t block_alignment = detail::natural_alignment(S);
  /// The most free blocks that other threads' caches can keep from a caller.
  static constexpr std::size_t max_held_back = detail::front_for<Policy>::held_back({N, S});

  // Flattened, so that all sizes fold into constants.
  // NOLINTNEXTLINE(modernize-use-equals-default): `= default` would let `{}` zero the arena.
  [[gnu::flatten]] bounded_block_resource() noexcept {}
};

}  // namespace hardcap
