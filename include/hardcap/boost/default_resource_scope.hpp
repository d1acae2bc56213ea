// Keeps copies of Boost's pmr containers under the cap.
#pragma once

#include <boost/container/pmr/global_resource.hpp>

#include <hardcap/boost/pmr_bridge.hpp>
#include <hardcap/guard/default_resource_scope.hpp>

namespace hardcap {

/// Makes a resource the default of both `std::pmr` and `boost::container::pmr` until the scope
/// ends, and then restores both. A copy of a pmr container allocates from its family's default
/// resource, not from that of the original, so without this it escapes the cap and the lock.
///
/// A Boost container that is copied or default-constructed meanwhile keeps a pointer to a bridge
/// inside the scope, and so must not outlive it. If one may, pass your own `boost_resource`.
///
/// Failure: aborts if the resource is null. Cost: constant.
/// Threads: the defaults hold for all threads, so scopes must end in the reverse of their order.
///
/// @code
/// hardcap::bounded_block_resource<8, 64> pool;
/// const hardcap::boost_default_resource_scope scope{&pool};
/// const boost::container::pmr::list<int> original{1, 2, 3};
/// const boost::container::pmr::list<int> copy = original;
/// assert(pool.blocks_in_use() == 6);
/// @endcode
class boost_default_resource_scope {
 public:
  /// Makes `resource` the default of both families. It must outlive the scope, and the scope must
  /// outlive each Boost container that takes the default.
  ///
  /// Failure: aborts if `resource` is null. Cost: constant. Threads: any.
  explicit boost_default_resource_scope(std::pmr::memory_resource* resource) noexcept
      : boost_default_resource_scope{resource, &own_bridge_} {}

  /// Makes `bridge` Boost's default, and its target that of `std::pmr`. Containers may then outlive
  /// the scope, as long as the bridge outlives them.
  ///
  /// Failure: aborts if `bridge` is null. Cost: constant. Threads: any.
  explicit boost_default_resource_scope(boost_resource* bridge) noexcept
      : boost_default_resource_scope{bridge != nullptr ? bridge->upstream_resource() : nullptr,
                                     bridge} {}

  boost_default_resource_scope(const boost_default_resource_scope&) = delete;
  boost_default_resource_scope& operator=(const boost_default_resource_scope&) = delete;
  ~boost_default_resource_scope() { boost::container::pmr::set_default_resource(previous_); }

 private:
  boost_default_resource_scope(std::pmr::memory_resource* resource, boost_resource* bridge) noexcept
      : own_bridge_{resource},
        standard_{resource},
        previous_{boost::container::pmr::set_default_resource(bridge)} {}

  boost_resource own_bridge_;
  default_resource_scope standard_;
  boost::container::pmr::memory_resource* previous_;
};

}  // namespace hardcap
