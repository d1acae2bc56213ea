// What the library knows of a global heap, whatever its type.
#pragma once

#include <hardcap/heap/access.hpp>
#include <hardcap/process/state.hpp>

namespace hardcap::detail {

// It lies in the module that has the macro. All-zero bytes are its first state. A function-local
// static would be destroyed at exit, and its guard cannot be re-entered.
class heap_record : private lock_check {
 public:
  struct recipe {
    resource& (*build)() noexcept;
    bool replaces_malloc;
  };

  // The record that the process shares, or null. It is built first if that is still to be done.
  static heap_record* published() noexcept;

  // Whether the heap is built, and a call has come to it through a replaced function. Acquire pairs
  // with the releases in build_once() and note_call(): the heap is complete before anyone uses it.
  bool is_in_use() const noexcept { return stage_.load(std::memory_order_acquire) == in_use; }
  // For the module that has the macro, which joined the process when it built the heap.
  HARDCAP_DETAIL_HIDDEN bool is_in_use_without_scope() const noexcept {
    return HARDCAP_DETAIL_LIKELY(is_in_use()) &&
           HARDCAP_DETAIL_LIKELY(!may_be_in_a_scope(joined_process()));
  }
  bool is_built() const noexcept { return stage_.load(std::memory_order_acquire) >= built; }
  void note_call() noexcept {
    if (!is_in_use()) stage_.store(in_use, std::memory_order_release);
  }

  // Builds the heap exactly once. False if called from within `how.build`.
  HARDCAP_DETAIL_HIDDEN bool build_once(recipe how) noexcept;
  // For the module's constructor. Warns if the heap is bypassed.
  HARDCAP_DETAIL_HIDDEN void start() noexcept;

  resource& heap() const noexcept { return *heap_; }
  bool replaces_malloc() const noexcept { return replaces_malloc_; }
  // True only for the first caller. Relaxed: it only elects.
  bool is_first_to_warn() noexcept {
    bool has_warned = false;
    return has_warned_.compare_exchange_strong(has_warned, true, std::memory_order_relaxed);
  }

 private:
  static void check_lock(lock_check& self, resource& locked, on_violation reaction,
                         const void* caller) noexcept;

  enum stage : unsigned { not_begun, under_way, built, in_use };

  atomic_cell<unsigned> stage_;
  atomic_cell<bool> has_warned_;
  bool replaces_malloc_;
  resource* heap_;
};

}  // namespace hardcap::detail
