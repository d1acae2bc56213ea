#pragma once

#include <memory_resource>

namespace hardcap {

/// Makes a resource the pmr default, for all threads, and restores the previous one. A copy of a
/// pmr container uses the default resource, not that of the original.
class default_resource_scope {
 public:
  explicit default_resource_scope(std::pmr::memory_resource* resource) noexcept
      : previous_{std::pmr::set_default_resource(resource)} {}
  default_resource_scope(const default_resource_scope&) = delete;
  default_resource_scope& operator=(const default_resource_scope&) = delete;
  ~default_resource_scope() { std::pmr::set_default_resource(previous_); }

 private:
  std::pmr::memory_resource* previous_;
};

}  // namespace hardcap
