// Size classes that are template arguments, and whose memory is in the object.
#pragma once

#include <hardcap/block/object_memory.hpp>
#include <hardcap/block/size_class_heap.hpp>

namespace hardcap {
namespace detail {

template <class Policy, class Types>
using class_heap =
    heap_in_object<size_class_heap<leanest_policy<Policy, Types>, /*FixedSizes=*/true>, Types>;

}  // namespace detail

/// Several pools behind one resource, with all their memory inside the object. `Classes` are 1 to
/// 255 `blocks<N, S>` by strictly increasing `S`, optionally after `spill_upward`; a wrong list
/// does not compile. A request goes to the smallest class that is large enough and aligned enough,
/// and a free finds its class by address. Each class behaves as a `bounded_block_resource` with the
/// same `Policy`: `thread_safe`, `single_threaded` or `thread_cached<>`.
///
/// Failure: refuses a request that no class is large or aligned enough for, or whose class is full.
/// With `spill_upward` it tries the larger classes first. Aborts if a block is freed twice, or if a
/// freed pointer is not the start of a block.
/// Cost: a table look-up to find the class, and at worst a step for each class; then O(log N) in a
/// class of N blocks, without contention.
/// Threads: any thread or signal handler under `thread_safe`, which is lock-free wherever the
/// processor has compare-exchange; any thread under `thread_cached`; one at a time under
/// `single_threaded`.
///
/// @code
/// using hardcap::blocks;
/// hardcap::basic_size_class_resource<hardcap::single_threaded, blocks<64, 32>, blocks<8, 256>>
///     heap;
/// assert(heap.try_allocate(100) != nullptr && heap.class_stats(1).blocks_in_use == 1);
/// @endcode
template <class Policy, class... Classes>
class basic_size_class_resource final
    : public detail::pool_interface<detail::class_heap<Policy, detail::class_types<Classes...>>> {
  static_assert(detail::is_pool_policy<Policy>,
                "hardcap: the policy must be thread_safe, single_threaded or thread_cached<>, and "
                "comes before the classes");

  using types = detail::class_types<Classes...>;

 public:
  /// The number of size classes.
  static constexpr std::size_t class_count = types::values.size();

  /// Makes the pools, with every block free. It writes only the bookkeeping, and leaves the blocks'
  /// pages untouched.
  ///
  /// Failure: none.
  /// Cost: linear in the number of classes, and in that of blocks at 1 to 2 bits a block. Under
  /// `thread_cached` it acquires a mutex.
  /// Threads: any.
  basic_size_class_resource() noexcept {  // NOLINT(modernize-use-equals-default)
    // With `= default`, an initialiser of `{}` would zero the whole arena.
  }

  /// The size in bytes of each block of class `index`. Classes are numbered from zero, as listed.
  ///
  /// Failure: aborts if there is no such class, or fails to compile in a constant expression.
  /// Cost: constant. Threads: any.
  static constexpr std::size_t block_size(std::size_t index) noexcept { return shape(index).size; }

  /// The number of blocks in class `index`. Classes are numbered from zero, as listed.
  ///
  /// Failure: aborts if there is no such class, or fails to compile in a constant expression.
  /// Cost: constant. Threads: any.
  static constexpr std::size_t block_count(std::size_t index) noexcept {
    return shape(index).count;
  }

  /// The most free blocks of class `index` that other threads' caches can keep from a caller. It is
  /// zero unless the policy is `thread_cached`.
  ///
  /// Failure: aborts if there is no such class, or fails to compile in a constant expression.
  /// Cost: constant. Threads: any.
  static constexpr std::size_t max_held_back(std::size_t index) noexcept {
    return detail::caches_for<Policy>::held_back(shape(index));
  }

  /// The statistics of class `index` alone, counting classes from zero. Its `failure_count` is how
  /// often a request for this class was refused for lack of a free block.
  ///
  /// Failure: aborts if there is no such class.
  /// Cost: linear in the class's peak, at about one word for each 32 blocks, and in the number of
  /// thread caches.
  /// Threads: any, but one at a time under `single_threaded`.
  statistics class_stats(std::size_t index) const noexcept {
    return this->observed().class_stats(detail::checked_class(index, class_count));
  }

 private:
  static constexpr size_class shape(std::size_t index) noexcept {
    return types::values[detail::checked_class(index, class_count)];
  }
};

/// Several lock-free pools behind one resource, with all their memory inside the object. `Classes`
/// are `blocks<N, S>` by strictly increasing `S`, optionally after `spill_upward`. A request goes
/// to the smallest class that is large enough and aligned enough. It is `basic_size_class_resource`
/// under `thread_safe`.
///
/// Failure: refuses a request that no class is large or aligned enough for, or whose class is full.
/// With `spill_upward` it tries the larger classes first. Aborts if a block is freed twice, or if a
/// freed pointer is not the start of a block.
/// Cost: a table look-up to find the class, and at worst a step for each class; then O(log N) in a
/// class of N blocks, without contention.
/// Threads: any thread or signal handler.
///
/// @code
/// hardcap::size_class_resource<hardcap::blocks<64, 32>, hardcap::blocks<8, 256>> heap;
/// std::pmr::vector<int> numbers{{1, 2, 3}, &heap};
/// @endcode
template <class... Classes>
using size_class_resource = basic_size_class_resource<thread_safe, Classes...>;

namespace detail {

// A size class with its count raised by what the thread caches of `Cached` can hold back. The
// primary template passes spill_upward through.
template <class Cached, class Class>
struct with_cache_allowance {
  using type = Class;
};
template <class Cached, std::size_t N, std::size_t S>
struct with_cache_allowance<Cached, blocks<N, S>> {
  // Raising the count lets the caches hold back more, so this repeats until the count is enough.
  static constexpr std::size_t count(std::size_t guess) noexcept {
    const std::size_t needed = N + caches_for<Cached>::held_back({guess, S});
    return needed <= guess ? guess : count(needed);
  }
  using type = blocks<count(N), S>;
};

template <class Resource, class Cached>
struct cached_equivalent {
  static_assert(sizeof(Resource*) == 0,
                "hardcap: with_thread_caches takes a size_class_resource. For one pool, pass "
                "size_class_resource<blocks<N, S>>");
  using type = Resource;
};
template <class Policy, class... Classes, class Cached>
struct cached_equivalent<basic_size_class_resource<Policy, Classes...>, Cached> {
  using type =
      basic_size_class_resource<Cached, typename with_cache_allowance<Cached, Classes>::type...>;
};

}  // namespace detail

/// The size classes of `Resource`, a `basic_size_class_resource`, under the `thread_cached` policy
/// `Cached`. Each `N` is raised by what the caches can hold back, so every class still serves as
/// many blocks as it did without them.
///
/// Failure: refuses a request that no class is large or aligned enough for, or whose class is full.
/// With `spill_upward` it tries the larger classes first. Aborts if a block is freed twice, or if a
/// freed pointer is not the start of a block.
/// Cost: a table look-up to find the class, and at worst a step for each class; then constant while
/// the thread's cache can serve the call, and otherwise O(log N) in a class of N blocks.
/// Threads: any, but no signal handler.
///
/// @code
/// using plain = hardcap::size_class_resource<hardcap::blocks<1024, 32>>;
/// using cached = hardcap::with_thread_caches<plain>;
/// static_assert(cached::block_count(0) >= 1024 + cached::max_held_back(0));
/// @endcode
template <class Resource, class Cached = thread_cached<>>
using with_thread_caches = typename detail::cached_equivalent<Resource, Cached>::type;

}  // namespace hardcap
