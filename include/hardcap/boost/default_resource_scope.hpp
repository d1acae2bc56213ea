// Keeps copies of Boost's pmr containers under the cap.
#pragma once

#include <array>
#include <new>

#include <boost/container/pmr/global_resource.hpp>

#include <hardcap/boost/pmr_bridge.hpp>
#include <hardcap/guard/default_resource_scope.hpp>

namespace hardcap {
namespace detail {

// The bridge to `resource` that lasts as long as this module. A container keeps a pointer to its
// bridge, and may outlive the scope in which it was made, as a function's static one does. Nothing
// tells when the last such container has gone, so a bridge is never destroyed or reused.
//
// It needs no synchronisation, because scopes nest and so never begin at the same time.
HARDCAP_DETAIL_HIDDEN inline boost_resource* lasting_bridge_to(
    std::pmr::memory_resource* resource) noexcept {
  struct alignas(boost_resource) storage {
    std::array<unsigned char, sizeof(boost_resource)> bytes;
  };
  static std::array<storage, 256> bridges;
  static std::size_t count = 0;
  for (std::size_t index = 0; index < count; ++index) {
    auto* bridge = std::launder(reinterpret_cast<boost_resource*>(&bridges[index]));
    if (bridge->upstream_resource() == resource) return bridge;
  }
  if (count == bridges.size()) {
    abort_with(wording("E128",
                       "boost_default_resource_scope has no bridge left for another resource. Pass "
                       "it a boost_resource of your own."));
  }
  return ::new (&bridges[count++]) boost_resource{resource};
}

}  // namespace detail

/// Makes a resource the default of both `std::pmr` and `boost::container::pmr` until the scope
/// ends, and then restores both. A copy of a pmr container allocates from its family's default
/// resource, not from that of the original, so without this it escapes the cap and the lock.
///
/// A container that is copied or default-constructed meanwhile goes on using the resource after the
/// scope has ended. So the resource must outlive it, even if it is a static one.
///
/// Failure: aborts if the resource is null, or if one module's scopes have had over 256 resources.
/// Cost: linear in the number of those resources.
/// Threads: the defaults hold for all threads, so scopes must nest, even across threads.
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
  /// Makes `resource` the default of both families. Boost gets it through a bridge in static
  /// memory, of which there is one for each address that a resource has had.
  ///
  /// Failure: aborts if `resource` is null, or at the 257th such address in one module.
  /// Cost: linear in those addresses. Their bridges take 4 KiB, or 2 KiB on a 32-bit target.
  /// Threads: any, but one at a time.
  explicit boost_default_resource_scope(std::pmr::memory_resource* resource) noexcept
      : boost_default_resource_scope{detail::lasting_bridge_to(resource)} {}

  /// Makes `bridge` Boost's default, and its target that of `std::pmr`. It must outlive each Boost
  /// container that takes the default.
  ///
  /// Failure: aborts if `bridge` is null. Cost: constant. Threads: any, but one at a time.
  explicit boost_default_resource_scope(boost_resource* bridge) noexcept
      : standard_{detail::non_null(bridge)->upstream_resource()},
        previous_{boost::container::pmr::set_default_resource(bridge)} {}

  boost_default_resource_scope(const boost_default_resource_scope&) = delete;
  boost_default_resource_scope& operator=(const boost_default_resource_scope&) = delete;
  ~boost_default_resource_scope() { boost::container::pmr::set_default_resource(previous_); }

 private:
  default_resource_scope standard_;
  boost::container::pmr::memory_resource* previous_;
};

}  // namespace hardcap
