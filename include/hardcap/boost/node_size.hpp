// The block size that one element of a Boost.Container node container needs, with the container's
// default options. The tests compare every constant with what the container really asks for.
#pragma once

#include <hardcap/core/node_size.hpp>

namespace hardcap {
namespace detail {

// Boost keeps a node's colour in the lowest bit of `parent`.
struct boost_tree_links {
  void* parent;
  void* left;
  void* right;
};

}  // namespace detail

/// The block size S that a pool needs for the elements of a `boost::container::slist<T>`.
template <class T>
inline constexpr std::size_t boost_slist_node_size = sizeof(detail::node_model<void*, T>);

/// The block size S that a pool needs for the elements of a `boost::container::list<T>`.
template <class T>
inline constexpr std::size_t boost_list_node_size =
    sizeof(detail::node_model<detail::list_links, T>);

/// The block size S that a pool needs for the elements of a `boost::container::set<T>` or
/// `multiset`.
template <class T>
inline constexpr std::size_t boost_set_node_size =
    sizeof(detail::node_model<detail::boost_tree_links, T>);

/// The block size S that a pool needs for the elements of a `boost::container::map<Key, T>` or
/// `multimap`.
template <class Key, class T>
inline constexpr std::size_t boost_map_node_size = boost_set_node_size<std::pair<const Key, T>>;

}  // namespace hardcap
