// Statistics for a heap that passes requests on.
#pragma once

#include <hardcap/core/statistics.hpp>
#include <hardcap/heap/counter.hpp>

namespace hardcap::detail {

// Every access is relaxed: the figures publish no other data.
class usage_meter {
 public:
  void on_allocate(std::size_t bytes) noexcept {
    allocations_.add();
    blocks_.change(1);
    on_resize(0, bytes);
  }

  void on_resize(std::size_t old_bytes, std::size_t new_bytes) noexcept {
    bytes_.change(new_bytes - old_bytes);
    total_bytes_.add(new_bytes);
    raise_to(largest_request_, new_bytes);
  }

  void on_reallocate(std::size_t old_bytes, std::size_t new_bytes, bool moved) noexcept {
    if (!moved) return on_resize(old_bytes, new_bytes);
    on_allocate(new_bytes);
    on_deallocate(old_bytes);
  }

  void on_deallocate(std::size_t bytes) noexcept {
    blocks_.change(0 - std::size_t{1});
    bytes_.change(0 - bytes);
  }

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

 private:
  struct level {
    // A decrease is an amount that wraps.
    void change(std::size_t amount) noexcept {
      raise_to(peak, current.fetch_add(amount, std::memory_order_relaxed) + amount);
    }
    atomic_cell<std::size_t> current{0};
    atomic_cell<std::size_t> peak{0};
  };

  counter<atomic_cells> allocations_;
  counter<atomic_cells> total_bytes_;
  level blocks_;
  level bytes_;
  atomic_cell<std::size_t> largest_request_{0};
};

}  // namespace hardcap::detail
