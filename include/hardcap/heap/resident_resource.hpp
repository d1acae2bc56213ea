// A resource that has memory of its own, which can be kept resident.
#pragma once

#include <system_error>

#include <hardcap/heap/heap_resource.hpp>
#include <hardcap/platform/system.hpp>

namespace hardcap::detail {

// Covers the object, which holds the lock and the counters, and what the heap's memory() gives.
template <class Heap>
class resident_resource : public heap_resource<Heap> {
 public:
  [[gnu::always_inline]] ~resident_resource() override = default;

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

 protected:
  resident_resource() = default;
  // An inherited constructor might not be inlined, and a report would then have its address.
  template <class... Arguments>
  [[gnu::always_inline]] explicit resident_resource(std::in_place_t tag, Arguments&&... arguments)
      : heap_resource<Heap>(tag, std::forward<Arguments>(arguments)...) {}

 private:
  std::array<memory_range, 3> ranges() noexcept {
    const std::array<memory_range, 2> others{this->heap().memory()};
    return {memory_range{this, sizeof *this}, others[0], others[1]};
  }
};

}  // namespace hardcap::detail
