// Between Boost's memory resources and the standard's.
#pragma once

#include <memory_resource>

#include <boost/container/pmr/memory_resource.hpp>

#include <hardcap/report/incident.hpp>

namespace hardcap {
namespace detail {

// The two families have the same interface under different base classes.
template <class From, class To>
class pmr_bridge final : public To {
 public:
  /// `target` must outlive the bridge, which is as thread-safe as it is, and fails as it does.
  HARDCAP_DETAIL_AT_CALLER explicit pmr_bridge(From* target) noexcept : target_{target} {
    if (target == nullptr) abort_with(wording("E85", "the resource to bridge is null."));
  }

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

/// A boost::container::pmr::memory_resource over any std::pmr one.
using boost_resource =
    detail::pmr_bridge<std::pmr::memory_resource, boost::container::pmr::memory_resource>;

/// A std::pmr::memory_resource over any boost::container::pmr one.
using std_resource =
    detail::pmr_bridge<boost::container::pmr::memory_resource, std::pmr::memory_resource>;

}  // namespace hardcap
