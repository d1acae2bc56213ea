// The block size that one element of a standard node container needs.
//
// Each node is modelled by a struct with the same members as in libstdc++ and libc++. The tests
// compare every constant with what the container really asks for.
#pragma once

#include <array>
#include <cstddef>
#include <memory>
#include <type_traits>
#include <utility>

namespace hardcap {
namespace detail {

template <class Header, class T>
struct node_model {
  Header header;
  T value;
};

struct list_links {
  void* next;
  void* previous;
};

#if defined(_LIBCPP_VERSION)
// libc++ lets the value share the padding after the colour.
template <class T>
struct tree_node_model {
  void* left;
  void* right;
  void* parent;
  bool colour;
  T value;
};

template <class Key, class T, class Hash>
struct hash_node_model {
  void* next;
  std::size_t hash;
  T value;
};

struct shared_counts {
  void* vtable;
  long owners;
  long observers;
};
#else
template <class T>
struct tree_node_model {
  int colour;
  void* parent;
  void* left;
  void* right;
  T value;
};

// libstdc++ stores an element's hash after it, unless computing that is fast and cannot throw.
template <class Key, class T, class Hash>
using hash_node_model =
    node_model<void*, std::conditional_t<std::__is_fast_hash<Hash>::value &&
                                             std::is_nothrow_invocable_v<const Hash&, const Key&>,
                                         T, node_model<T, std::size_t>>>;

// The reference counts of a shared_ptr. Their size varies: where libstdc++ was built without
// lock-free atomics of every size, as for RISC-V, they include a mutex.
struct alignas(std::_Sp_counted_base<>) shared_counts {
  std::array<char, sizeof(std::_Sp_counted_base<>)> bytes;
};
#endif

// allocate_shared() keeps the counts, the allocator (one pointer) and the object in one block.
template <class T>
using shared_node_model = node_model<shared_counts, node_model<void*, T>>;

}  // namespace detail

/// The block size S that a pool needs for the elements of a `std::forward_list<T>`.
template <class T>
inline constexpr std::size_t forward_list_node_size = sizeof(detail::node_model<void*, T>);

/// The block size S that a pool needs for the elements of a `std::list<T>`.
///
/// @code
/// hardcap::bounded_block_resource<3, hardcap::list_node_size<int>> pool;
/// const std::pmr::list<int> items{{1, 2, 3}, &pool};
/// @endcode
template <class T>
inline constexpr std::size_t list_node_size = sizeof(detail::node_model<detail::list_links, T>);

/// The block size S that a pool needs for the elements of a `std::set<T>` or `multiset`.
template <class T>
inline constexpr std::size_t set_node_size = sizeof(detail::tree_node_model<T>);

/// The block size S that a pool needs for the elements of a `std::map<Key, T>` or `multimap`.
template <class Key, class T>
inline constexpr std::size_t map_node_size = set_node_size<std::pair<const Key, T>>;

/// The block size S for the elements of a `std::unordered_set<T, Hash>` or `unordered_multiset`.
/// The container also allocates an array of buckets, which needs a size class of its own: a
/// `measuring_resource` finds both.
template <class T, class Hash = std::hash<T>>
inline constexpr std::size_t unordered_set_node_size = sizeof(detail::hash_node_model<T, T, Hash>);

/// The block size S for the elements of a `std::unordered_map<Key, T, Hash>` or
/// `unordered_multimap`. The container also allocates an array of buckets, which needs a size class
/// of its own: a `measuring_resource` finds both.
template <class Key, class T, class Hash = std::hash<Key>>
inline constexpr std::size_t unordered_map_node_size =
    sizeof(detail::hash_node_model<Key, std::pair<const Key, T>, Hash>);

/// The block size S that a pool needs for `std::allocate_shared<T>`, with a
/// `std::pmr::polymorphic_allocator` or a `hardcap::allocator`.
template <class T>
inline constexpr std::size_t shared_node_size = sizeof(detail::shared_node_model<T>);

}  // namespace hardcap
