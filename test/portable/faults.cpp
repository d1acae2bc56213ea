// Commits one fault after another, at any level of reports. Before each it prints the code and the
// line that check_faults.py must find in the report.
#include <hardcap/global_new.hpp>

#include "aborts.hpp"
#include "check.hpp"

HARDCAP_GLOBAL_NEW(heap, hardcap::bounded_block_resource<4, 64>);

namespace {

using hardcap::on_violation;
using portable::check;

void* volatile kept = nullptr;
std::max_align_t stranger;
unsigned handled = 0;

template <bool IsFatal = true, class Fault>
void expect(const char* code, Fault fault, unsigned line = __builtin_LINE()) {
  hardcap::detail::print_line(hardcap::detail::text{} << "expect " << code << " " << line);
  check(portable::aborts(fault) == IsFatal, code, __FILE__, line);
}

void* beyond(void* block) { return static_cast<char*>(block) + 1; }

template <class Heap>
void misuse(const char* too_large) {
  static Heap own;
  // Unoptimised, a call through the standard's class comes from the standard's header.
#if defined(__OPTIMIZE__) && !defined(__OPTIMIZE_SIZE__)
  std::pmr::memory_resource* volatile as_pmr = &own;
#else
  Heap* const as_pmr = &own;
#endif
  hardcap::resource* volatile as_resource = &own;
  kept = own.allocate(48);
  expect("E40", [&] { own.deallocate(&stranger, 48); });
  expect("E41", [&] { as_pmr->deallocate(beyond(kept), 48); });
  own.deallocate(kept, 48);
  expect("E42", [&] { own.deallocate(kept, 48); });
  expect("E42", [&] { kept = as_resource->try_reallocate(kept, 48, 16); });
  own.set_abort_on_oom();
  expect(too_large, [&] { kept = own.try_allocate(1 << 20); });

  own.lock(on_violation::report);
  expect<false>("E10", [&] { kept = own.allocate(8); });
  own.lock();
  expect("E10", [&] { kept = own.allocate(9); });
  expect("E10", [&] { kept = as_pmr->allocate(10); });
  expect("E10", [&] { kept = as_resource->try_allocate(8); });
  const hardcap::statistics counted = own.stats();
  check(counted.violation_count == 4 && counted.alloc_count == 2 && counted.dealloc_count == 1);
}

// With exceptions these throw.
void pass_bad_arguments() {
#if !defined(__cpp_exceptions)
  expect("E66", [] { const hardcap::block_resource pool{nullptr, 4096, 64}; });
  expect("E61", [] { const hardcap::block_classes_resource pools{&stranger, 8, {}}; });
  expect("E73", [] { const hardcap::buddy_resource buddy{nullptr, 4096}; });
  expect("E76", [] { const hardcap::general_resource general{&stranger, 8}; });
  expect("E77", [] { const hardcap::linear_resource arena{nullptr, 8}; });
  expect("E16", [] { kept = operator new(65); });
  handled -= 1;
#endif
}

void misuse_the_global_heap() {
  kept = new int;
  operator delete(kept);
  expect("E42", [] { operator delete(kept); });
  {
    const hardcap::forbid_allocation forbidden;
    expect("E11", [] { kept = new int; });
  }
  heap().lock();
  expect("E10", [] { kept = new char; });
  expect("E10", [] { kept = new (std::nothrow) int[2]; });
}

}  // namespace

int main() {
  hardcap::set_failure_handler([](const hardcap::allocation_failure& failure) {
    handled += failure.caller() != nullptr ? 1 : 0;
  });
  misuse<hardcap::bounded_block_resource<4, 64>>("E16");
  misuse<hardcap::static_buddy_resource<4096>>("E23");
  misuse<hardcap::static_general_resource<4096, hardcap::thread_safe>>("E27");
  pass_bad_arguments();
  misuse_the_global_heap();
  check(handled == 3 * 5 + 3, "the handler missed a failure");
  return portable::finish();
}
