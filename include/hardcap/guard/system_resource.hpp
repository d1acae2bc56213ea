#pragma once

#include <hardcap/guard/usage_meter.hpp>
#include <hardcap/heap/heap_resource.hpp>
#include <hardcap/process/state.hpp>

namespace hardcap {
namespace detail {

// The functions that a replacement of malloc has displaced, if there is one.
template <>
struct spare_process_word<1> {
  using type = void* (*)(std::size_t);
};
template <>
struct spare_process_word<2> {
  using type = void (*)(void*);
};
using displaced_malloc = process_variable<1>;
using displaced_free = process_variable<2>;

// Relaxed, as are the loads: this is done before the program has a second thread.
inline void set_displaced(void* (*allocate)(std::size_t), void (*release)(void*)) noexcept {
  displaced_malloc::store(allocate, std::memory_order_relaxed);
  displaced_free::store(release, std::memory_order_relaxed);
}

class system_heap : public gated_heap<atomic_cells> {
 public:
  static constexpr bool reallocates = true;

  void* allocate(request& wanted) noexcept;
  void deallocate(void* pointer, std::size_t bytes, std::size_t alignment) noexcept;
  std::size_t usable_size(const void* pointer) const noexcept;
  bool resize(resize_request& wanted) const noexcept;
  void* reallocate(resize_request& wanted) noexcept;

  static capabilities caps() noexcept { return {true, false, false, true}; }
  statistics stats() const noexcept { return meter_.stats(); }

 private:
  usage_meter meter_;
};

}  // namespace detail

/// Counts and locks over malloc, with no cap. For tests that assert "this does not allocate".
/// Thread-safe. Each block carries a small header that holds its size, except under
/// AddressSanitizer, which then sees the very blocks that it would see without hardcap.
class system_resource final : public detail::heap_resource<detail::system_heap> {};

}  // namespace hardcap
