#include <hardcap/global_new/self_check.hpp>

#include <hardcap/guard/scopes.hpp>

#include "../platform/bindings.hpp"

namespace hardcap::detail {
namespace {

// What this module's scopes can see of a heap. The heap is stored last, with release, and read
// with acquire. At worst the check is made twice.
enum class sight { none, whole, bypassed };
atomic_cell<const heap_record*> checked_heap{nullptr};
atomic_cell<sight> module_sight{sight::none};

void check_once(heap_record& record) noexcept {
  text cause;
  const bool is_bypassed = !can_guard(record, cause) || has_private_new(record, cause);
  module_sight.store(is_bypassed          ? sight::bypassed
                     : record.is_in_use() ? sight::whole
                                          : sight::none,
                     std::memory_order_relaxed);
  checked_heap.store(&record, std::memory_order_release);
}

[[noreturn]] void abort_as_blind(heap_record& record) noexcept {
  text cause;
  if (can_guard(record, cause)) has_private_new(record, cause);
  print_line(text{} << "hardcap: an allocation scope would see nothing of some allocations:");
  abort_with(cause);
}

#if defined(__linux__)
// So that no real-time thread has to make the check.
__attribute__((constructor(102))) void check_early() {
  if (heap_record* record = shared_record::load(std::memory_order_acquire)) check_once(*record);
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
  if (record.is_in_use()) {
    return find_unserved_module(cause) ? heap_reach::unavoidably_less : heap_reach::everything;
  }
  if (is_under_valgrind()) {
    cause << "hardcap: warning: Valgrind has taken over new, so the cap, the lock and the scopes "
             "see nothing. To keep them, pass --soname-synonyms=somalloc=nouserintercepts.";
    return heap_reach::unavoidably_less;
  }
  cause << "hardcap: the global heap is bypassed: another definition of new has taken its place.";
  return heap_reach::bypassed;
}

bool can_guard(heap_record& record, text& cause) noexcept {
  const heap_reach reach = check_reach(record, cause);
  if (reach == heap_reach::unavoidably_less) {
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

bool can_scope_see(bool may_be_blind) noexcept {
#if defined(__linux__)
  if (const heap_observer observer = find_observer()) {
    observer(heap_event::scope_entered, 0, nullptr);
    return true;
  }
#endif
  heap_record* record = heap_record::published();
  if (record == nullptr && may_be_blind) return false;
  if (record == nullptr) {
    abort_with(
        "hardcap: an allocation scope would see nothing, because global new is not hardcap's. "
        "Put HARDCAP_GLOBAL_NEW or HARDCAP_GLOBAL_MALLOC into the program.");
  }
  if (HARDCAP_DETAIL_UNLIKELY(checked_heap.load(std::memory_order_acquire) != record))
    check_once(*record);
  const sight found = module_sight.load(std::memory_order_relaxed);
  if (found == sight::bypassed && !may_be_blind) abort_as_blind(*record);
  return found == sight::whole;
}

}  // namespace hardcap::detail
