// The base of a wrapper: a heap with no memory of its own, which passes requests on and counts
// them.
#pragma once

#include <hardcap/heap/heap_resource.hpp>

namespace hardcap::detail {

// An amount that rises and falls, and the highest it has been. Relaxed: it publishes no other data.
struct gauge {
  // To lower it by n, pass `0 - n`, which wraps.
  void change(std::size_t amount) noexcept {
    raise_to(peak, current.fetch_add(amount, std::memory_order_relaxed) + amount);
  }

  atomic_cell<std::size_t> current{0};
  atomic_cell<std::size_t> peak{0};
};

// Every access is relaxed: the figures publish no other data.
class metered_heap : public lockable_heap<atomic_cells> {
 public:
  static constexpr bool reallocates = true;

  statistics stats() const noexcept {
    statistics result =
        from_counts(allocations_.value(), blocks_.current.load(std::memory_order_relaxed));
    result.peak_blocks_used = blocks_.peak.load(std::memory_order_relaxed);
    result.bytes_in_use = bytes_.current.load(std::memory_order_relaxed);
    result.peak_bytes_used = bytes_.peak.load(std::memory_order_relaxed);
    result.total_bytes = total_bytes_.value();
    result.largest_request = largest_request_.load(std::memory_order_relaxed);
    return result;
  }

 protected:
  void count_allocation(std::size_t bytes) noexcept {
    allocations_.add();
    blocks_.change(1);
    count_resize(0, bytes);
  }

  void count_resize(std::size_t old_bytes, std::size_t new_bytes) noexcept {
    bytes_.change(new_bytes - old_bytes);
    total_bytes_.add(new_bytes);
    raise_to(largest_request_, new_bytes);
  }

  void count_reallocation(std::size_t old_bytes, std::size_t new_bytes, bool moved) noexcept {
    if (!moved) return count_resize(old_bytes, new_bytes);
    count_allocation(new_bytes);
    count_deallocation(old_bytes);
  }

  void count_deallocation(std::size_t bytes) noexcept {
    blocks_.change(0 - std::size_t{1});
    bytes_.change(0 - bytes);
  }

 private:
  counter<atomic_cells> allocations_;
  counter<atomic_cells> total_bytes_;
  gauge blocks_;
  gauge bytes_;
  atomic_cell<std::size_t> largest_request_{0};
};

}  // namespace hardcap::detail
