// What only Windows has: threads that are not pthreads, its own page calls, and DLLs.
// Usage: program DLL DLL_WITH_A_HEAP
#include <windows.h>

#include <hardcap/global_new.hpp>
#include <hardcap/testing.hpp>

#include "../check.hpp"
#include "dll.hpp"

HARDCAP_GLOBAL_NEW(heap, hardcap::static_general_resource<4 << 20>);

namespace {

using portable::allocates;
using portable::blocks_left_in;
using portable::check;

std::atomic<unsigned> system_allocations{0};
unsigned warnings = 0;

template <class Work>
void on_native_thread(Work work) {
  const auto run = [](void* given) -> DWORD {
    (*static_cast<Work*>(given))();
    return 0;
  };
  HANDLE thread = CreateThread(nullptr, 0, run, &work, 0, nullptr);
  WaitForSingleObject(thread, INFINITE);
  CloseHandle(thread);
}

// Under Wine the program is a Linux process, whose kernel knows what became of its pages.
long long ask_linux(long long call, const void* start, std::size_t bytes, std::uintptr_t third) {
  __asm__ __volatile__("syscall"
                       : "+a"(call)
                       : "D"(start), "S"(bytes), "d"(third)
                       : "rcx", "r11", "memory");
  return call;
}

constexpr std::size_t arena_pages = 256;
constexpr std::size_t arena_bytes = arena_pages * 4096;

std::size_t resident_pages(const void* start) {
  constexpr long long mincore = 27;
  std::array<unsigned char, arena_pages> pages{};
  ask_linux(mincore, start, arena_bytes, reinterpret_cast<std::uintptr_t>(pages.data()));
  return static_cast<std::size_t>(std::count(pages.begin(), pages.end(), 1));
}

// A locked page cannot be invalidated.
bool is_pinned(const void* page) {
  constexpr long long msync = 26;
  constexpr std::uintptr_t invalidate = 2;
  constexpr long long busy = -16;
  return ask_linux(msync, page, 4096, invalidate) == busy;
}

void prefault_and_mlock_work() {
  auto* memory = static_cast<char*>(
      VirtualAlloc(nullptr, arena_bytes, MEM_COMMIT | MEM_RESERVE, PAGE_READWRITE));
  hardcap::linear_resource arena{memory, arena_bytes};
  const char* last_page = memory + arena_bytes - 4096;
  check(resident_pages(memory) == 0 && !is_pinned(last_page));
  arena.prefault();
  check(resident_pages(memory) == arena_pages && !is_pinned(last_page));
  check(!arena.mlock() && is_pinned(memory) && is_pinned(last_page));
  VirtualFree(memory, 0, MEM_RELEASE);
  check(static_cast<bool>(arena.mlock()), "memory that is gone was locked");
}

void a_native_thread_calls_no_malloc_and_returns_its_cache() {
  static cached_pool pool;
  static hardcap::static_buddy_resource<1 << 16> buddy;
  pool.deallocate(pool.allocate(64), 64);
  const unsigned before = system_allocations;
  on_native_thread([] {
    pool.deallocate(pool.allocate(64), 64);
    buddy.deallocate(buddy.allocate(64), 64);
    check(allocates());
    const hardcap::forbid_allocation forbidden{hardcap::on_violation::throw_error};
    check(!allocates());
  });
  check(system_allocations == before && blocks_left_in(pool) == 256);

  void* volatile control = std::malloc(1);
  std::free(control);
  check(system_allocations == before + 1, "malloc is not counted");
}

const dll_functions& functions_of(HMODULE dll) {
  return *reinterpret_cast<const dll_functions*>(GetProcAddress(dll, "functions"));
}

void a_dll_has_its_own_new_and_shares_what_it_is_given(const char* path) {
  check(hardcap::global_new_in_effect());
  const HMODULE dll = LoadLibraryA(path);
  const dll_functions& there = functions_of(dll);
  const std::uint64_t before = heap().stats().alloc_count;
  check(there.allocates() && heap().stats().alloc_count == before);
  check(there.count_in_scope() == -1 && !hardcap::global_new_in_effect());

  static cached_pool pool;
  pool.deallocate(pool.allocate(64), 64);
  on_native_thread([&] { check(there.allocates_from(pool)); });
  check(blocks_left_in(pool) == 256);
  static cached_pool locked;
  locked.lock(hardcap::on_violation::throw_error);
  check(!there.allocates_from(locked) && locked.stats().violation_count == 1);

  // This thread ends after the DLL's code has gone.
  on_native_thread([&] { check(there.allocates_from_own_pool() && FreeLibrary(dll) != 0); });
  check(GetModuleHandleA(path) == nullptr && hardcap::global_new_in_effect());
}

void a_dll_can_have_its_own_heap_and_the_lock_warns_of_it(const char* path) {
  const dll_functions& there = functions_of(LoadLibraryA(path));
  const std::uint64_t before = heap().stats().alloc_count;
  check(there.count_in_scope() == 1 && there.allocates() && heap().stats().alloc_count == before);

  hardcap::set_report_sink([](std::string_view message) noexcept {
    if (message.find("see nothing of libdll_with_heap.dll") != std::string_view::npos) ++warnings;
  });
  heap().lock(hardcap::on_violation::throw_error);
  hardcap::set_report_sink(nullptr);
  check(warnings == 1 && !allocates() && there.allocates());
}

}  // namespace

// NOLINTBEGIN(bugprone-reserved-identifier): the linker's names, for --wrap.
extern "C" {
void* __real_malloc(std::size_t bytes);
void* __real_calloc(std::size_t count, std::size_t size);
void* __real_realloc(void* block, std::size_t bytes);

void* __wrap_malloc(std::size_t bytes) { return ++system_allocations, __real_malloc(bytes); }
void* __wrap_calloc(std::size_t count, std::size_t size) {
  return ++system_allocations, __real_calloc(count, size);
}
void* __wrap_realloc(void* block, std::size_t bytes) {
  return ++system_allocations, __real_realloc(block, bytes);
}
}
// NOLINTEND(bugprone-reserved-identifier)

int main(int argc, char** argv) {
  if (argc != 3) return 2;
  check(hardcap::allocates_nothing([] { allocates(); }).count() == 1);
  prefault_and_mlock_work();
  a_native_thread_calls_no_malloc_and_returns_its_cache();
  a_dll_has_its_own_new_and_shares_what_it_is_given(argv[1]);
  a_dll_can_have_its_own_heap_and_the_lock_warns_of_it(argv[2]);
  return portable::finish();
}
