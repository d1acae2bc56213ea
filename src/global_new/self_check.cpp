// Checks that the allocations of the whole process really reach the global heap.
//
// A link option, a second definition of `new` or a tool such as Valgrind can send allocations
// elsewhere. That is a *bypass*. It is dangerous because it is silent: the lock and the scopes
// would pass a program that still allocates. So the check runs at start-up, in lock(), for a
// module's first scope, and in global_new_in_effect().
//
// It has two steps. First it inspects how the loader has bound each module's `new` (see
// platform/bindings.hpp). Then, if no call has reached the heap yet, it deletes a null pointer and
// sees whether that call arrives. A check allocates nothing. It acquires the loader's mutex, and
// takes time linear in the number of symbols that the loaded modules refer to.
#include <hardcap/global_new.hpp>

#include "../platform/bindings.hpp"

namespace hardcap {
namespace detail {
namespace {

// Deletes a null pointer with the `delete` that the linker and the loader chose. If that is ours,
// the call constructs the heap and marks it as in use.
void call_global_delete() noexcept {
  // Volatile, or the compiler would leave the call out.
  void (*const volatile global_delete)(void*) noexcept = &::operator delete;
  global_delete(nullptr);
}

// One run of the check, and its result. A *fault* is a bypass that building the program differently
// would cure. A *warning* is a gap that no link option can close.
class bypass_check {
 public:
  // With `covers_this_module`, it also checks that the calling module has no private `new`.
  bypass_check(heap_record& record, bool covers_this_module) noexcept : record_{record} {
    if (find_bypass(&record, record.replaces_malloc(), cause_)) {
      fault_ = bypass_wording();
      return;
    }
    if (!record.is_in_use()) call_global_delete();
    // Valgrind leaves the bindings alone and redirects the calls, so none ever arrives.
    if (!record.is_in_use() && is_under_valgrind()) {
      warning_ =
          wording("E98",
                  "warning: Valgrind has taken over new, so the cap, the lock and the scopes see "
                  "nothing. To keep them, pass --soname-synonyms=somalloc=nouserintercepts.");
    } else if (!record.is_in_use()) {
      fault_ = wording(
          "E58", "the global heap is bypassed: another definition of new has taken its place.");
    } else if (find_unserved_module(cause_)) {
      warning_ = wording("E99 $", "warning: $");
    }
    if (fault_ == nullptr && covers_this_module && has_private_new(&record, cause_))
      fault_ = bypass_wording();
  }

  bool is_bypassed() const noexcept { return fault_ != nullptr; }
  bool reaches_everything() const noexcept { return fault_ == nullptr && warning_ == nullptr; }
  // The incident points into this object, and is valid only for as long as the object lives.
  incident fault(const void* caller) const noexcept {
    return {fault_, caller, {address_of(cause_.c_str())}};
  }

  // Prints the warning, if there is one, at most once for each heap.
  void warn_once() const noexcept {
    if (warning_ != nullptr && record_.is_first_to_warn())
      report({warning_, nullptr, {address_of(cause_.c_str())}}, backtrace_mode::none);
  }

 private:
  static const char* bypass_wording() noexcept {
    return wording("E59 $", "the global heap is bypassed: $");
  }

  heap_record& record_;
  const char* fault_ = nullptr;
  const char* warning_ = nullptr;
  bypass_cause cause_;
};

// Whether this module's scopes see the allocations, cached so that only the first scope pays for
// the check. `checked_heap` is stored last, with release, and read first, with acquire. If threads
// race, the check is at worst made twice.
enum class coverage { none, complete, bypassed };
atomic_cell<const heap_record*> checked_heap{nullptr};
atomic_cell<coverage> module_coverage{coverage::none};

[[gnu::noinline]] void check_for_scopes(heap_record& record) noexcept {
  const bypass_check check{record, true};
  check.warn_once();
  module_coverage.store(check.is_bypassed()  ? coverage::bypassed
                        : record.is_in_use() ? coverage::complete
                                             : coverage::none,
                        std::memory_order_relaxed);
  checked_heap.store(&record, std::memory_order_release);
}

[[noreturn, gnu::noinline]] void abort_for_bypassed_scope(heap_record& record,
                                                          const void* caller) noexcept {
  report({wording("E100", "an allocation scope would see nothing of some allocations:"), nullptr},
         backtrace_mode::none);
  const bypass_check check{record, true};
  // The module that bypassed the heap may have been unloaded since the cached check.
  if (!check.is_bypassed())
    abort_with(wording("E101", "an earlier check found the global heap bypassed."), caller);
  incident fault = check.fault(caller);
  abort_with(fault);
}

#if defined(__linux__)
// Makes the check at load time, so that no real-time thread has to.
__attribute__((constructor(102))) void check_early() {
  if (heap_record* record = this_process().global_heap.load(std::memory_order_acquire))
    check_for_scopes(*record);
}
#endif

}  // namespace

// Acquire pairs with the releases in build_once() and start().
heap_record* heap_record::published() noexcept {
  const auto& shared = this_process().global_heap;
  if (shared.load(std::memory_order_acquire) == nullptr) call_global_delete();
  return shared.load(std::memory_order_acquire);
}

void heap_record::start() noexcept {
#if defined(__linux__) || defined(_WIN32)
  const bypass_check check{*this, false};
  // If several modules have the macro, the process's global heap is the one that `new` reaches.
  if (check.reaches_everything()) this_process().global_heap.store(this, std::memory_order_release);
  if (check.is_bypassed()) report(check.fault(nullptr), backtrace_mode::none);
  // On Windows the warning waits until the program relies on the lock or on a scope.
  if (HARDCAP_DETAIL_POSIX) check.warn_once();
#endif
}

void heap_record::check_lock(lock_check& self, resource& locked, on_violation reaction,
                             const void* caller) noexcept {
  const bypass_check check{static_cast<heap_record&>(self), false};
  check.warn_once();
  if (!check.is_bypassed()) return;
  incident fault = check.fault(caller);
  access::count_violation(locked);
  tell_handler(failure_reason::locked, fault, 0);
  if (reaction == on_violation::abort) abort_with(fault);
  report(fault, backtrace_mode::immediate);
}

bool can_watch_allocations(bool inert_if_unwatched) noexcept {
  // Every allocation scope begins here, so firmware that has none does not link these functions.
  linked_on_demand<&judge_allocation>::link();
  linked_on_demand<&judge_free>::link();
  if (const heap_observer observer = find_observer()) {
    observer(heap_event::scope_entered, 0, nullptr);
    return true;
  }
  heap_record* record = heap_record::published();
  if (record == nullptr && inert_if_unwatched) return false;
  if (record == nullptr) {
    abort_with(
        wording("E102",
                "an allocation scope would see nothing, because global new is not hardcap's. Put "
                "HARDCAP_GLOBAL_NEW or HARDCAP_GLOBAL_MALLOC into the program, from the same "
                "version of hardcap."),
        HARDCAP_DETAIL_CALLER);
  }
  if (HARDCAP_DETAIL_UNLIKELY(checked_heap.load(std::memory_order_acquire) != record))
    check_for_scopes(*record);
  const coverage found = module_coverage.load(std::memory_order_relaxed);
  if (found == coverage::bypassed && !inert_if_unwatched)
    abort_for_bypassed_scope(*record, HARDCAP_DETAIL_CALLER);
  return found == coverage::complete;
}

}  // namespace detail

bool global_new_in_effect() noexcept {
  detail::heap_record* record = detail::heap_record::published();
  return record != nullptr && detail::bypass_check{*record, true}.reaches_everything();
}

}  // namespace hardcap
