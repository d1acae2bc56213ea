// A way past the allocation lock, for a resource that was locked with permission to use it.
#pragma once

#include <hardcap/process/thread_variable.hpp>

namespace hardcap {

/// The argument of `resource::lock` that says whether a `lock_waiver` may let allocations through.
enum class waivers {
  /// The lock is absolute. This is the default.
  refused,
  /// A thread may allocate while it is in a `lock_waiver`.
  allowed
};

namespace detail {

// True while this thread is in a lock_waiver.
using is_waiving = thread_variable<bool, variable_number::lock_waiver>;

}  // namespace detail

/// A scope in which this thread may allocate from resources that were locked with
/// `waivers::allowed`. Such calls count in `statistics::waived_count`. It lifts no other lock, no
/// cap and no `forbid_allocation`.
///
/// Failure: none. Cost: constant. It allocates nothing.
/// Threads: it holds for the thread that constructs it, and must end on that thread.
///
/// @code
/// hardcap::bounded_block_resource<8, 64> pool;
/// pool.lock(hardcap::on_violation::abort, hardcap::waivers::allowed);
/// const hardcap::lock_waiver known_stray;
/// assert(pool.try_allocate(8) != nullptr && pool.stats().waived_count == 1);
/// @endcode
class lock_waiver {
 public:
  /// Begins the waiver on this thread.
  ///
  /// Failure: none. Cost: constant. Threads: any.
  [[nodiscard]] lock_waiver() noexcept : waiving_{true} {}

 private:
  detail::is_waiving::scope waiving_;
};

}  // namespace hardcap
