#pragma once

#include <hardcap/process/thread_variable.hpp>

namespace hardcap {

/// Whether a lock_waiver may lift a lock().
enum class waivers { refused, allowed };

namespace detail {

using is_waiving = thread_variable<bool, variable_number::lock_waiver>;

}  // namespace detail

/// Lets this thread allocate, until the scope ends, from resources that were locked with
/// waivers::allowed. Such calls count in `waived_count`. It lifts no other lock, and no
/// forbid_allocation. Constant time; allocates nothing.
class lock_waiver {
 public:
  [[nodiscard]] lock_waiver() noexcept : waiving_{true} {}

 private:
  detail::is_waiving::scope waiving_;
};

}  // namespace hardcap
