#include <hardcap/global_new/heap_record.hpp>

#include <hardcap/global_new/self_check.hpp>
#include <hardcap/heap/mutex.hpp>

#include "../core/forks.hpp"
#include "../core/lock_check.hpp"
#include "../process/exit.hpp"

namespace hardcap::detail {
namespace {

#if HARDCAP_DETAIL_POSIX
// Set only in the module that has the macro.
heap_record* built_here = nullptr;

void tell_heap(process_event event) noexcept { access::notify(built_here->heap(), event); }

// Runs after this module's static destructors.
__attribute__((destructor(101))) void end_of_module() {
  if (built_here == nullptr) return;
#if defined(__linux__)
  if (run_at_the_very_end([](void* /*unused*/) { tell_heap(process_event::exit); })) return;
  // Relaxed: null publishes nothing.
  shared_record::replace(built_here, nullptr, std::memory_order_relaxed);
#endif
  tell_heap(process_event::exit);
}
#endif

}  // namespace

// Acquire pairs with the releases below.
heap_record* heap_record::published() noexcept {
  if (shared_record::load(std::memory_order_acquire) == nullptr) call_global_delete();
  return shared_record::load(std::memory_order_acquire);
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
  shared_record::replace(nullptr, this, std::memory_order_release);
  stage_.store(built, std::memory_order_release);
#if HARDCAP_DETAIL_POSIX
  built_here = this;
  watch_forks<&tell_heap>();
#endif
  return true;
}

void heap_record::start() noexcept {
#if defined(__linux__)
  text cause;
  const heap_reach reach = check_reach(*this, cause);
  // Of several modules with the macro, the process shares the heap that `new` reaches.
  if (reach == heap_reach::everything) {
    shared_record::store(this, std::memory_order_release);
  } else if (is_first_to_warn()) {
    print_line(cause);
  }
#elif defined(_WIN32)
  text cause;
  if (check_reach(*this, cause) == heap_reach::bypassed) print_line(cause);
#endif
}

}  // namespace hardcap::detail
