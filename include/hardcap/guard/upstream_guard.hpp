// hardcap's counters and lock, around any std::pmr resource.
#pragma once

#include <hardcap/guard/metered_heap.hpp>
#include <hardcap/guard/upstream.hpp>

namespace hardcap {
namespace detail {

class guard_heap : public metered_heap {
 public:
  static constexpr bool knows_sizes = false;

  explicit guard_heap(upstream source) noexcept : source_{source} {}

  void* allocate(request& wanted) noexcept {
    void* block = source_.attempt(wanted);
    if (block != nullptr) count_allocation(wanted.bytes);
    return block;
  }

  void deallocate(void* pointer, std::size_t bytes, std::size_t alignment,
                  const void* caller) noexcept {
    count_deallocation(bytes);
    source_.deallocate(pointer, bytes, alignment, caller);
  }

  void* reallocate(resize_request& wanted) noexcept {
    resource* ours = source_.ours();
    if (ours == nullptr) return resize_or_move(*this, wanted);
    void* result = access::reallocate(*ours, wanted);
    if (result != nullptr)
      count_reallocation(wanted.old_bytes, wanted.bytes, result != wanted.block);
    return result;
  }

  // A pmr resource must be freed with the size that it was asked for, so only that size fits.
  static bool resize(resize_request& wanted) noexcept { return wanted.old_bytes == wanted.bytes; }

  capabilities caps() const noexcept { return source_.caps(); }
  const upstream& source() const noexcept { return source_; }

 private:
  upstream source_;
};

}  // namespace detail

/// A wrapper that counts what passes through to any `std::pmr::memory_resource`, and can be locked.
/// Put it under a standard pool and lock it, and the pool can recycle but not grow. It adds no cap.
///
/// Failure: whatever the upstream throws becomes an `allocation_failure`.
/// Cost: the upstream's, plus a few atomic counters.
/// Threads: as the upstream allows. The guard adds no mutex.
///
/// @code
/// hardcap::upstream_guard guard{std::pmr::new_delete_resource()};
/// std::pmr::unsynchronized_pool_resource recycler{&guard};
/// recycler.deallocate(recycler.allocate(64), 64);
/// guard.lock();
/// assert(recycler.allocate(64) != nullptr);
/// @endcode
class upstream_guard final : public detail::heap_resource<detail::guard_heap> {
 public:
  /// Wraps `source`, a pointer to any `std::pmr::memory_resource`, which must outlive the guard.
  ///
  /// Failure: aborts if `source` is null. Cost: constant. Threads: any.
  explicit upstream_guard(detail::upstream source) noexcept
      : heap_resource{std::in_place, source} {}

  /// The resource that the guard wraps.
  ///
  /// Failure: none. Cost: constant. Threads: any.
  std::pmr::memory_resource* upstream_resource() const noexcept {
    return observed().source().get();
  }
};

}  // namespace hardcap
