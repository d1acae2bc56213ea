// The heap behind partitioned_resource and its views. It sends an allocation to the partition of
// the thread's integrity level, and a free to the partition that owns the address.
#pragma once

#include <hardcap/heap/heap_resource.hpp>
#include <hardcap/process/thread_variable.hpp>

namespace hardcap::detail {

// The level of this thread's innermost integrity_scope.
using current_level = thread_variable<unsigned, variable_number::integrity_level>;

// One partition, with its type erased.
struct partition {
  template <class Resource>
  static partition of(Resource& part) noexcept {
    return {&part, [](const resource& whole, const void* pointer) noexcept {
              return static_cast<const Resource&>(whole).owns(pointer);
            }};
  }

  resource* heap;
  bool (*owns)(const resource&, const void*) noexcept;
};

// Stands for the levels from first_ to last_: one in a view, and all in the whole resource. It
// frees a block of any level.
class partition_router : public heap_defaults {
 public:
  static constexpr bool reallocates = true;
  static constexpr std::size_t all_levels = size_max;

  partition_router(const partition* partitions, std::size_t count, std::size_t level) noexcept
      : partitions_{partitions},
        count_{count},
        first_{level == all_levels ? 0 : level},
        last_{level == all_levels ? count - 1 : level} {}

  void* allocate(request& wanted) const noexcept;
  void deallocate(void* pointer, std::size_t bytes, std::size_t alignment,
                  const void* caller) const noexcept;
  void* reallocate(resize_request& wanted) const noexcept;
  std::size_t usable_size(const void* pointer, const void* caller) const noexcept;
  bool owns(const void* pointer) const noexcept { return find_owner(pointer) != nullptr; }
  capabilities caps() const noexcept;
  statistics stats() const noexcept;
  void notify(process_event event) const noexcept;

  void set_abort_on_oom(bool enabled) const noexcept;
  static bool aborts_on_oom() noexcept { return false; }

  // Each partition has its own allocation lock, and the router has none. So it poses as its own
  // allocation_lock: one that admits everything, counts nothing, and locks the partitions.
  const partition_router& lock_state() const noexcept { return *this; }
  static bool is_unlocked() noexcept { return true; }
  static bool admit(request& /*wanted*/) noexcept { return true; }
  static void count_failure() noexcept {}
  void count_violation() const noexcept { access::count_violation(*partitions_[first_].heap); }
  static void add_counts_to(statistics& /*stats*/) noexcept {}
  void lock(on_violation reaction, waivers waiver_rule) const noexcept;
  bool is_locked() const noexcept;

 private:
  resource* find_owner(const void* pointer) const noexcept;
  resource& owner(const void* pointer, const void* caller) const noexcept;

  const partition* partitions_;
  std::size_t count_;
  std::size_t first_;
  std::size_t last_;
};

}  // namespace hardcap::detail
