// Keeping a resource's memory resident.
#pragma once

#include <array>
#include <cstddef>
#include <system_error>

namespace hardcap::detail {

// Makes every page writable without a fault. Keeps the contents, even if other threads write.
void prefault(void* start, std::size_t bytes) noexcept;

// mlock. Returns errno's value, since std::error_code would pull the heap into a bare-metal image.
int lock_pages(const void* start, std::size_t bytes) noexcept;

// Fresh pages from the kernel, or null. Only where there are threads.
void* map_zeroed(std::size_t bytes) noexcept;
void unmap(void* start, std::size_t bytes) noexcept;

struct memory_range {
  void* start;
  std::size_t bytes;
};

// Covers the object, which holds the lock and the counters, and the one or two ranges that
// `Derived::memory()` gives, which may be empty.
template <class Derived>
class resident_memory {
 public:
  /// Touches every page, so that no use faults until the next fork. Keeps the contents. Linear;
  /// thread-safe.
  void prefault() noexcept {
    for (const memory_range range : ranges()) detail::prefault(range.start, range.bytes);
  }

  /// Pins the pages in RAM and returns the error, if any. They stay pinned until they are unmapped.
  [[nodiscard]] std::error_code mlock() noexcept {
    int error = 0;
    for (const memory_range range : ranges()) {
      if (error == 0 && range.bytes != 0) error = lock_pages(range.start, range.bytes);
    }
    return {error, std::generic_category()};
  }

 private:
  friend Derived;
  resident_memory() = default;

  std::array<memory_range, 3> ranges() noexcept {
    auto* self = static_cast<Derived*>(this);
    const std::array<memory_range, 2> others{self->memory()};
    return {memory_range{self, sizeof *self}, others[0], others[1]};
  }
};

}  // namespace hardcap::detail
