// Threading policies: the template argument that says who may call a resource.
#pragma once

#include <cstddef>
#include <type_traits>
#include <utility>

namespace hardcap {

/// The policy under which any thread may call a resource at any time. Pools and linear arenas are
/// then safe in signal handlers, and lock-free wherever the processor has compare-exchange. The
/// buddy and general heaps acquire a mutex.
///
/// @code
/// hardcap::static_general_resource<32768, hardcap::thread_safe> any_size;
/// @endcode
struct thread_safe {};

/// The policy under which only one thread at a time may call a resource. Allocating and freeing
/// then need no atomic read-modify-write and no mutex.
///
/// @code
/// hardcap::bounded_block_resource<1024, 64, hardcap::single_threaded> pool;
/// @endcode
struct single_threaded {};

/// The policy under which each thread keeps a cache of free blocks, so that most calls touch no
/// shared memory. Any thread may call, but no signal handler.
///
/// In a pool, up to `Slots` threads each cache up to `Depth` blocks, which other threads cannot
/// have: add the pool's `max_held_back` to N. The general heap sizes its caches itself, and so
/// accepts only the default arguments.
///
/// @code
/// using pool_type = hardcap::bounded_block_resource<4096, 64, hardcap::thread_cached<>>;
/// static_assert(pool_type::max_held_back <= 4096 / 8);
/// @endcode
template <std::size_t Slots = 16, std::size_t Depth = 128>
struct thread_cached {};

namespace detail {

template <class Policy>
struct is_thread_cached : std::false_type {};
template <std::size_t Slots, std::size_t Depth>
struct is_thread_cached<thread_cached<Slots, Depth>> : std::true_type {
  static_assert(Slots >= 1, "hardcap: thread_cached needs at least one slot");
};

template <class Policy, class = void>
struct is_mutex : std::false_type {};
template <class Policy>
struct is_mutex<Policy, std::void_t<decltype(std::declval<Policy&>().lock()),
                                    decltype(std::declval<Policy&>().unlock())>> : std::true_type {
};

// Each public resource asserts one of these on its policy. The code below it treats a wrong policy
// as thread_safe, so that the assertion is the compiler's only error.
template <class Policy>
inline constexpr bool is_arena_policy =
    std::is_same_v<Policy, thread_safe> || std::is_same_v<Policy, single_threaded>;
template <class Policy>
inline constexpr bool is_pool_policy = is_arena_policy<Policy> || is_thread_cached<Policy>::value;
template <class Policy>
inline constexpr bool is_buddy_policy = is_arena_policy<Policy> || is_mutex<Policy>::value;
template <class Policy>
inline constexpr bool is_general_policy =
    is_buddy_policy<Policy> || std::is_same_v<Policy, thread_cached<>>;

}  // namespace detail
}  // namespace hardcap
