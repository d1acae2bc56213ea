// Constructs the global heap once, and notifies it of forks and of the end of the program. The
// members of heap_record that check for a bypass are in self_check.cpp.
#include <hardcap/global_new/heap_record.hpp>

#include <hardcap/platform/system.hpp>

namespace hardcap::detail {
namespace {

#if HARDCAP_DETAIL_POSIX
// The record of the heap that this module constructed. It is null in a module without the macro.
heap_record* built_here = nullptr;

void tell_heap(process_event event) noexcept { access::notify(built_here->heap(), event); }

// Runs after this module's static destructors. Other modules' destructors may still free memory, so
// the heap is told of the exit only after those too. A plug-in cannot wait that long, as it may be
// being unloaded: it withdraws its heap from the process and tells it at once.
__attribute__((destructor(101))) void end_of_module() {
  if (built_here == nullptr) return;
  if (run_at_the_very_end([](void* /*unused*/) { tell_heap(process_event::exit); })) return;
  // Relaxed: null publishes nothing.
  heap_record* own = built_here;
  this_process().global_heap.compare_exchange_strong(own, nullptr, std::memory_order_relaxed);
  tell_heap(process_event::exit);
}
#endif

}  // namespace

bool heap_record::build_once(recipe how) noexcept {
  // This record is the thread's current lock check exactly while the thread is constructing the
  // heap.
  if (current_lock_check::get() == this) return false;
  unsigned seen = not_begun;
  // Relaxed: this only picks the thread that constructs the heap.
  if (!stage_.compare_exchange_strong(seen, under_way, std::memory_order_relaxed)) {
    while (!is_built()) sleep_briefly();
    return true;
  }
  run = &check_lock;
  replaces_malloc_ = how.replaces_malloc;
  {
    const current_lock_check::scope building{this};
    heap_ = &how.build();
  }
  // If several modules have the macro, the first heap is published. start() may later replace it.
  heap_record* none = nullptr;
  this_process().global_heap.compare_exchange_strong(none, this, std::memory_order_release);
  stage_.store(built, std::memory_order_release);
#if HARDCAP_DETAIL_POSIX
  built_here = this;
  watch_forks<&tell_heap>();
#endif
  return true;
}

}  // namespace hardcap::detail
