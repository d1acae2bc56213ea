#include <hardcap/global_new/heap_record.hpp>

#include <hardcap/core/mutex.hpp>
#include <hardcap/global_new/self_check.hpp>

#include "../core/exit.hpp"
#include "../core/lock_check.hpp"

#if HARDCAP_DETAIL_POSIX
#include <pthread.h>
#endif

namespace hardcap::detail {
namespace {

#if HARDCAP_DETAIL_POSIX
// Set only in the module that has the macro.
heap_record* built_here = nullptr;

template <process_event Event>
void tell_heap() noexcept {
  access::notify(built_here->heap(), Event);
}

// Runs after this module's static destructors.
__attribute__((destructor(101))) void end_of_module() {
  if (built_here == nullptr) return;
#if defined(__linux__)
  if (run_at_the_very_end([](void* /*unused*/) { tell_heap<process_event::exit>(); })) return;
  void* own = built_here;
  // Relaxed: null publishes nothing.
  this_process().global_heap.compare_exchange_strong(own, nullptr, std::memory_order_relaxed);
#endif
  tell_heap<process_event::exit>();
}
#endif

}  // namespace

// Acquire pairs with the releases below.
heap_record* heap_record::published() noexcept {
  const auto& shared = this_process().global_heap;
  if (shared.load(std::memory_order_acquire) == nullptr) call_global_delete();
  return static_cast<heap_record*>(shared.load(std::memory_order_acquire));
}

bool heap_record::build_once(recipe how) noexcept {
  if (current_lock_check::get() == this) return false;
  unsigned seen = not_begun;
  // Relaxed: this only elects the builder.
  if (!stage_.compare_exchange_strong(seen, under_way, std::memory_order_relaxed)) {
    while (!is_built()) sleep_briefly();
    return true;
  }
  passes = [](lock_check& self, text& cause) noexcept {
    return can_guard(static_cast<heap_record&>(self), cause);
  };
  replaces_malloc_ = how.replaces_malloc;
  {
    const current_lock_check::scope building{this};
    heap_ = &how.build();
  }
  void* none = nullptr;
  this_process().global_heap.compare_exchange_strong(none, this, std::memory_order_release);
  stage_.store(built, std::memory_order_release);
#if HARDCAP_DETAIL_POSIX
  built_here = this;
  pthread_atfork(&tell_heap<process_event::before_fork>,
                 &tell_heap<process_event::after_fork_in_parent>,
                 &tell_heap<process_event::after_fork_in_child>);
#endif
  return true;
}

void heap_record::start() noexcept {
#if defined(__linux__)
  text cause;
  const heap_reach reach = check_reach(*this, cause);
  // Of several modules with the macro, the process shares the heap that `new` reaches.
  if (reach == heap_reach::everything) {
    this_process().global_heap.store(this, std::memory_order_release);
  } else if (is_first_to_warn()) {
    print_line(cause);
  }
#endif
}

}  // namespace hardcap::detail
