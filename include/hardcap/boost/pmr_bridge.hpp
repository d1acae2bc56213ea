// Boost.Container's memory_resource has the same interface as the standard's, but is an unrelated
// class. A bridge derives from one, and passes each call on to the other.
#pragma once

#include <memory_resource>

#include <boost/container/pmr/memory_resource.hpp>

#include <hardcap/report/incident.hpp>

namespace hardcap {
namespace detail {

template <class Resource>
HARDCAP_DETAIL_INLINE_FOR_REPORTS Resource* non_null(Resource* resource) noexcept {
  if (resource == nullptr) abort_with(wording("E85", "the resource to bridge is null."));
  return resource;
}

template <class From, class To>
class pmr_bridge final : public To {
 public:
  /// A bridge to `target`, which must outlive it.
  ///
  /// Failure: aborts if `target` is null. Cost: constant. Threads: any.
  HARDCAP_DETAIL_INLINE_FOR_REPORTS explicit pmr_bridge(From* target) noexcept
      : target_{non_null(target)} {}

  /// The resource that the bridge passes its calls to.
  ///
  /// Failure: none. Cost: constant. Threads: any.
  From* upstream_resource() const noexcept { return target_; }

 private:
  void* do_allocate(std::size_t bytes, std::size_t alignment) override {
    return target_->allocate(bytes, alignment);
  }
  void do_deallocate(void* pointer, std::size_t bytes, std::size_t alignment) override {
    target_->deallocate(pointer, bytes, alignment);
  }
  bool do_is_equal(const To& other) const noexcept override {
#if defined(__cpp_rtti)
    const auto* bridge = dynamic_cast<const pmr_bridge*>(&other);
    return bridge != nullptr && *target_ == *bridge->target_;
#else
    return this == &other;
#endif
  }

  From* target_;
};

}  // namespace detail

/// Presents any `std::pmr::memory_resource`, such as a pool, to `boost::container::pmr` containers,
/// which cannot take it directly. It must outlive them. A copy of such a container does not use the
/// bridge, and escapes the cap and the lock: see `boost_default_resource_scope`.
///
/// Failure: as the target. Cost: one more virtual call. Threads: as the target allows.
///
/// @code
/// hardcap::bounded_block_resource<8, 64> pool;
/// hardcap::boost_resource bridge{&pool};
/// const boost::container::pmr::list<int> items{{1, 2, 3}, &bridge};
/// assert(pool.blocks_in_use() == 3);
/// @endcode
using boost_resource =
    detail::pmr_bridge<std::pmr::memory_resource, boost::container::pmr::memory_resource>;

/// Presents any `boost::container::pmr::memory_resource` to `std::pmr` containers. It must outlive
/// them.
///
/// Failure: as the target. Cost: one more virtual call. Threads: as the target allows.
///
/// @code
/// hardcap::std_resource bridge{boost::container::pmr::new_delete_resource()};
/// const std::pmr::vector<int> items(100, &bridge);
/// @endcode
using std_resource =
    detail::pmr_bridge<boost::container::pmr::memory_resource, std::pmr::memory_resource>;

}  // namespace hardcap
