#include <hardcap/global_new/self_check.hpp>

#include <hardcap/guard/scopes.hpp>

#include "bindings.hpp"

namespace hardcap::detail {
namespace {

// Whether this module's own `new` is the heap's as well.
bool can_guard_this_module(heap_record& record, text& cause) noexcept {
  return can_guard(record, cause) && !has_private_new(record, cause);
}

// Relaxed: it publishes nothing, and the check can be made twice.
atomic_cell<const heap_record*> guardable{nullptr};

#if defined(__linux__)
// So that no real-time thread has to make the check.
__attribute__((constructor(102))) void check_early() {
  text cause;
  auto* record = static_cast<heap_record*>(this_process().global_heap.load());
  if (record != nullptr && can_guard_this_module(*record, cause)) guardable.store(record);
}
#endif

}  // namespace

void call_global_delete() noexcept {
  // Volatile, or the compiler would leave the call out.
  void (*const volatile global_delete)(void*) noexcept = &::operator delete;
  global_delete(nullptr);
}

// Valgrind changes no binding. It redirects the calls, so none ever arrives.
heap_reach check_reach(heap_record& record, text& cause) noexcept {
  if (find_bypass(record, cause)) return heap_reach::bypassed;
  if (!record.is_in_use()) call_global_delete();
  if (record.is_in_use()) return heap_reach::everything;
  if (is_under_valgrind()) {
    cause << "hardcap: warning: Valgrind has taken over new, so the cap, the lock and the scopes "
             "see nothing. To keep them, pass --soname-synonyms=somalloc=nouserintercepts.";
    return heap_reach::taken_over_by_valgrind;
  }
  cause << "hardcap: the global heap is bypassed: another definition of new has taken its place.";
  return heap_reach::bypassed;
}

bool can_guard(heap_record& record, text& cause) noexcept {
  const heap_reach reach = check_reach(record, cause);
  if (reach == heap_reach::taken_over_by_valgrind) {
    if (record.is_first_to_warn()) print_line(cause);
    cause = {};
  }
  return reach != heap_reach::bypassed;
}

bool is_global_new_ours() noexcept {
  heap_record* record = heap_record::published();
  text cause;
  return record != nullptr && check_reach(*record, cause) == heap_reach::everything &&
         !has_private_new(*record, cause);
}

void require_global_heap() noexcept {
  heap_record* record = heap_record::published();
  if (record == nullptr) {
    abort_with(
        "hardcap: an allocation scope would see nothing, because global new is not hardcap's. "
        "Put HARDCAP_GLOBAL_NEW or HARDCAP_GLOBAL_MALLOC into the program.");
  }
  if (HARDCAP_DETAIL_LIKELY(guardable.load(std::memory_order_relaxed) == record)) return;
  text cause;
  if (!can_guard_this_module(*record, cause)) {
    print_line(text{} << "hardcap: an allocation scope would see nothing of some allocations:");
    abort_with(cause);
  }
  guardable.store(record, std::memory_order_relaxed);
}

}  // namespace hardcap::detail
