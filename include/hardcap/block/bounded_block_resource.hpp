// The pool whose count and block size are template arguments, and whose memory is in the object.
#pragma once

#include <hardcap/block/block_heap.hpp>
#include <hardcap/block/object_memory.hpp>

namespace hardcap {
namespace detail {

template <std::size_t N, std::size_t S, class Policy, class Types = class_types<blocks<N, S>>>
using pool_in_object =
    heap_in_object<block_heap<leanest_policy<Policy, Types>,
                              fixed_shape<Types::values[0].count, Types::values[0].size>>,
                   Types>;

// The heap of a bounded_block_resource. It is a class rather than an alias, so that its name stays
// short in compiler messages and in type information.
template <std::size_t N, std::size_t S, class Policy>
struct bounded_heap : pool_in_object<N, S, Policy> {};

}  // namespace detail

/// A pool of `N` blocks of `S` bytes. The blocks and all bookkeeping lie inside the object, and
/// every request takes one whole block, so `N` allocations fit. `Policy` is `thread_safe`,
/// `single_threaded` or `thread_cached<>`, under which a thread may be refused up to
/// `max_held_back` blocks early.
///
/// Failure: refuses a request that is larger than `S`, is more strictly aligned than
/// `block_alignment`, or finds no free block. Aborts if a block is freed twice, or if a freed
/// pointer is not the start of a block.
/// Cost: O(log N) to allocate or free, without contention. Neither acquires a mutex, except once
/// after a `fork` under `thread_cached`.
/// Threads: any thread or signal handler under `thread_safe`, which is lock-free wherever the
/// processor has compare-exchange; any thread under `thread_cached`; one at a time under
/// `single_threaded`.
///
/// @code
/// hardcap::bounded_block_resource<1024, 64> pool;
/// std::pmr::list<int> queue{{1, 2, 3}, &pool};
/// assert(pool.blocks_in_use() == 3);
/// @endcode
template <std::size_t N, std::size_t S, class Policy = thread_safe>
class bounded_block_resource final
    : public detail::pool_interface<detail::bounded_heap<N, S, Policy>> {
  static_assert(detail::is_pool_policy<Policy>,
                "hardcap: the policy must be thread_safe, single_threaded or thread_cached<>");

 public:
  /// The number of blocks in the pool, `N`.
  static constexpr std::size_t block_count = N;
  /// The size of each block in bytes, `S`, which is the largest request that the pool serves.
  static constexpr std::size_t block_size = S;
  /// The alignment of every block: the largest power of two that divides `S`, up to 4,096. The
  /// pool refuses a request for a stricter one.
  static constexpr std::size_t block_alignment = detail::natural_alignment(S);
  /// The most free blocks that other threads' caches can keep from a caller, so add it to the `N`
  /// that you need. It is zero unless the policy is `thread_cached`.
  static constexpr std::size_t max_held_back = detail::caches_for<Policy>::held_back({N, S});

  /// Makes a pool in which every block is free. It writes only the bookkeeping, and leaves the
  /// blocks' pages untouched.
  ///
  /// Failure: none.
  /// Cost: linear in `N`, at 1 to 2 bits a block. Under `thread_cached` it acquires a mutex.
  /// Threads: any.
  [[gnu::flatten]] bounded_block_resource() noexcept {  // NOLINT(modernize-use-equals-default)
    // Flattened, so that all sizes fold into constants.
    // With `= default`, an initialiser of `{}` would zero the whole arena.
  }
};

}  // namespace hardcap
