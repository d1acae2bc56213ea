#include <hardcap/core/mutex.hpp>
#include <hardcap/global_new.hpp>

#if HARDCAP_DETAIL_POSIX
#include <pthread.h>
#endif

namespace hardcap {
namespace detail {
namespace {

// Acquire pairs with the release in heap_builder::ensure.
resource* published_heap() noexcept {
  return this_process().global_heap.load(std::memory_order_acquire);
}

#if HARDCAP_DETAIL_POSIX
template <process_event Event>
void tell_heap() noexcept {
  access::notify(*published_heap(), Event);
}

// Set only in the copy of this file that built the heap, so that it hears each event once.
bool built_here = false;

// Runs after the static destructors. Not atexit, which may allocate.
__attribute__((destructor(101))) void tell_heap_of_exit() {
  if (built_here) tell_heap<process_event::exit>();
}
#endif

}  // namespace

bool heap_builder::ensure(resource& (*build)() noexcept) noexcept {
  if (this_thread().building_global_heap) return false;
  unsigned seen = not_begun;
  // Relaxed: this only elects the builder.
  if (!stage_.compare_exchange_strong(seen, under_way, std::memory_order_relaxed)) {
    while (!is_done()) sleep_briefly();
    return true;
  }
  {
    const scoped_value<bool> building{this_thread().building_global_heap, true};
    this_process().global_heap.store(&build(), std::memory_order_release);
  }
  stage_.store(done, std::memory_order_release);
#if HARDCAP_DETAIL_POSIX
  built_here = true;
  pthread_atfork(&tell_heap<process_event::before_fork>,
                 &tell_heap<process_event::after_fork_in_parent>,
                 &tell_heap<process_event::after_fork_in_child>);
#endif
  return true;
}

void* attempt_globally(resource& heap, request& wanted) noexcept {
  void* block = scope_admits(wanted) ? access::attempt(heap, wanted) : nullptr;
  return access::announced(heap, wanted, block);
}

}  // namespace detail

resource& global_resource() noexcept {
  // The probe makes `new` build the heap if no constructor has yet.
  if (detail::published_heap() == nullptr) detail::is_global_new_ours();
  resource* heap = detail::published_heap();
  if (heap == nullptr) {
    detail::abort_with(
        "hardcap: there is no global heap. Put HARDCAP_GLOBAL_NEW or HARDCAP_GLOBAL_MALLOC into "
        "the program.");
  }
  return *heap;
}

}  // namespace hardcap
