// Whether the allocations of the whole process really reach a global heap.
#pragma once

#include <hardcap/global_new/heap_record.hpp>

namespace hardcap::detail {

enum class heap_reach {
  everything,
  // Under Valgrind, or beside another module on Windows. The program cannot be built otherwise.
  unavoidably_less,
  bypassed
};

// Puts the cause and its cure into `cause`, unless it finds `everything`. Allocates nothing. Takes
// the loader's lock, and time linear in the symbols that the loaded modules use.
heap_reach check_reach(heap_record& record, text& cause) noexcept;

// The same for a guard, which warns of what is unavoidable only once. False if bypassed.
bool can_guard(heap_record& record, text& cause) noexcept;

// Deletes null with the `delete` that the linker and the loader chose.
void call_global_delete() noexcept;

// Also checks the `new` of the calling module, which may be a private one.
bool is_global_new_ours() noexcept;

}  // namespace hardcap::detail
