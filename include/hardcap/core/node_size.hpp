// The block size that one element of a standard node container needs.
//
// Each node is modelled by a struct with the same members as in libstdc++ and libc++. The tests
// compare every constant with what the container really asks for.
#pragma once

#include <array>
#include <cstddef>
#include <memory>
#include <utility>

namespace hardcap {
namespace detail {

template <class Links, class T>
struct node_model {
  Links links;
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

// Where libstdc++ was built without lock-free atomics of every size, as for RISC-V, they have a
// mutex.
struct alignas(std::_Sp_counted_base<>) shared_counts {
  std::array<char, sizeof(std::_Sp_counted_base<>)> bytes;
};
#endif

// The inner link is the allocator.
template <class T>
using shared_node_model = node_model<shared_counts, node_model<void*, T>>;

}  // namespace detail

template <class T>
inline constexpr std::size_t forward_list_node_size = sizeof(detail::node_model<void*, T>);

template <class T>
inline constexpr std::size_t list_node_size = sizeof(detail::node_model<detail::list_links, T>);

/// Also for multiset.
template <class T>
inline constexpr std::size_t set_node_size = sizeof(detail::tree_node_model<T>);

/// Also for multimap.
template <class Key, class T>
inline constexpr std::size_t map_node_size = set_node_size<std::pair<const Key, T>>;

/// For allocate_shared with polymorphic_allocator or hardcap::allocator: each is one pointer.
template <class T>
inline constexpr std::size_t shared_node_size = sizeof(detail::shared_node_model<T>);

}  // namespace hardcap
