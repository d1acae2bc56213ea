// Keeping a resource's memory resident.
#pragma once

#include <cstddef>
#include <system_error>

namespace hardcap::detail {

// Makes every page writable without a fault. Keeps the contents, even if other threads write.
void prefault(void* start, std::size_t bytes) noexcept;

// mlock. Returns errno's value, since std::error_code would pull the heap into a bare-metal image.
int lock_pages(const void* start, std::size_t bytes) noexcept;

// For a resource whose memory is the one range that `Derived::memory()` gives.
struct memory_range {
  void* start;
  std::size_t bytes;
};

template <class Derived>
class resident_memory {
 public:
  /// Touches every page, so that no later use faults. Keeps the contents. Linear; thread-safe.
  void prefault() noexcept {
    const memory_range range = static_cast<Derived*>(this)->memory();
    detail::prefault(range.start, range.bytes);
  }

  /// Pins the pages in RAM and returns the error, if any. They stay pinned until they are unmapped.
  [[nodiscard]] std::error_code mlock() noexcept {
    const memory_range range = static_cast<Derived*>(this)->memory();
    return {lock_pages(range.start, range.bytes), std::generic_category()};
  }

 private:
  friend Derived;
  resident_memory() = default;
};

}  // namespace hardcap::detail
