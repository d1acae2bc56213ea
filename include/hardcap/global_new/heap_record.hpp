// The part of a global heap that does not depend on its type: its one-time construction, and what
// the rest of the library needs to know about it.
#pragma once

#include <hardcap/heap/access.hpp>
#include <hardcap/process/state.hpp>

namespace hardcap::detail {

// The record is a static variable in the module that has the macro. Its initial state is all zero
// bytes, so it needs no constructor.
//
// The heap cannot simply be a function-local static. That would be destroyed at exit, and its
// initialisation guard cannot be re-entered, as it is when constructing the heap calls malloc.
class heap_record : private lock_check {
 public:
  // What build_once() needs to know from the macro.
  struct recipe {
    resource& (*build)() noexcept;
    bool replaces_malloc;
  };

  // Returns the record of the process's global heap, or null if there is none. If the heap has not
  // been constructed yet, this causes its construction.
  static heap_record* published() noexcept;

  // Returns whether the heap has been constructed and a call has reached it through a replaced
  // function. Acquire pairs with the releases in build_once() and note_call(), so that the heap is
  // complete before any thread uses it.
  bool is_in_use() const noexcept { return stage_.load(std::memory_order_acquire) == in_use; }
  // Returns whether this thread may take the fast path. Only the module that has the macro may call
  // it: that module found the process state when it constructed the heap.
  HARDCAP_DETAIL_HIDDEN bool is_in_use_without_scope() const noexcept {
    return HARDCAP_DETAIL_LIKELY(is_in_use()) &&
           HARDCAP_DETAIL_LIKELY(!may_be_in_a_scope(joined_process()));
  }
  bool is_built() const noexcept { return stage_.load(std::memory_order_acquire) >= built; }
  // Records that a call has reached the heap through a replaced function.
  void note_call() noexcept {
    if (!is_in_use()) stage_.store(in_use, std::memory_order_release);
  }

  // Constructs the heap, or waits while another thread does. Returns false if this thread is
  // already constructing it, that is, if the call comes from within `how.build`.
  HARDCAP_DETAIL_HIDDEN bool build_once(recipe how) noexcept;
  // Runs from the module's early constructor. It warns if allocations bypass the heap.
  HARDCAP_DETAIL_HIDDEN void start() noexcept;

  resource& heap() const noexcept { return *heap_; }
  bool replaces_malloc() const noexcept { return replaces_malloc_; }
  // Returns true to the first caller only. Relaxed: the flag picks one thread and publishes no
  // data.
  bool is_first_to_warn() noexcept {
    bool has_warned = false;
    return has_warned_.compare_exchange_strong(has_warned, true, std::memory_order_relaxed);
  }

 private:
  // Called by resource::lock() on the global heap or one of its parts. A lock that some allocations
  // bypass would be a false promise, so a bypass counts as a violation.
  static void check_lock(lock_check& self, resource& locked, on_violation reaction,
                         const void* caller) noexcept;

  enum stage : unsigned { not_begun, under_way, built, in_use };

  atomic_cell<unsigned> stage_;
  atomic_cell<bool> has_warned_;
  bool replaces_malloc_;
  // src/gdb reads this member by name.
  resource* heap_;
};

}  // namespace hardcap::detail
