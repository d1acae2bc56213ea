// Keeps copies of std::pmr containers under the cap.
#pragma once

#include <memory_resource>

namespace hardcap {

/// Makes a resource the default of `std::pmr` until the scope ends, and then restores the previous
/// default. A copy of a pmr container allocates from the default resource, not from that of the
/// original, so without this it escapes the cap and the lock.
///
/// It does nothing for `boost::container::pmr`, which has a default of its own. For those
/// containers, use `boost_default_resource_scope` from `<hardcap/boost.hpp>`.
///
/// Failure: none. Cost: constant.
/// Threads: the default holds for all threads, so scopes must end in the reverse of their order.
///
/// @code
/// hardcap::bounded_block_resource<8, 64> pool;
/// const hardcap::default_resource_scope scope{&pool};
/// const std::pmr::list<int> original{{1, 2}, &pool};
/// const std::pmr::list<int> copy = original;
/// assert(pool.blocks_in_use() == 4);
/// @endcode
class default_resource_scope {
 public:
  /// Makes `resource` the default. It must outlive the scope, and each container that uses it.
  ///
  /// Failure: none. Cost: constant. Threads: any.
  explicit default_resource_scope(std::pmr::memory_resource* resource) noexcept
      : previous_{std::pmr::set_default_resource(resource)} {}
  default_resource_scope(const default_resource_scope&) = delete;
  default_resource_scope& operator=(const default_resource_scope&) = delete;
  ~default_resource_scope() { std::pmr::set_default_resource(previous_); }

 private:
  std::pmr::memory_resource* previous_;
};

}  // namespace hardcap
