// The platform interface for Windows: memory, module addresses and abort.
#if defined(_WIN32)

#include <cerrno>
#include <cstdlib>

#include <hardcap/platform/system.hpp>

#include "api.hpp"

namespace hardcap::detail {
namespace {

// A process can pin no more than its minimum working set, which is 200 KiB at first.
bool grow_working_set(std::size_t bytes) noexcept {
  // The extra is for the partial pages at both ends, and for the page tables.
  const std::size_t more = saturating_add(bytes, bytes / 256 + 16 * page_alignment);
  SIZE_T least = 0;
  SIZE_T most = 0;
  return GetProcessWorkingSetSize(GetCurrentProcess(), &least, &most) != 0 &&
         SetProcessWorkingSetSize(GetCurrentProcess(), saturating_add(least, more),
                                  saturating_add(most, more)) != 0;
}

}  // namespace

int pin_pages(const void* start, std::size_t bytes) noexcept {
  const auto try_pin = [=] { return VirtualLock(const_cast<void*>(start), bytes) != 0; };
  if (try_pin()) return 0;
  if (GetLastError() == ERROR_WORKING_SET_QUOTA && grow_working_set(bytes) && try_pin()) return 0;
  const DWORD error = GetLastError();
  return error == ERROR_ACCESS_DENIED || error == ERROR_PRIVILEGE_NOT_HELD ? EPERM : ENOMEM;
}

void* map_zeroed(std::size_t bytes) noexcept {
  return VirtualAlloc(nullptr, bytes, MEM_RESERVE | MEM_COMMIT, PAGE_READWRITE);
}

void unmap(void* start, std::size_t /*bytes*/) noexcept { VirtualFree(start, 0, MEM_RELEASE); }

// Getting the file's real name would need a buffer, so this only says "exe" or "dll".
const char* find_in_file(std::uintptr_t& address) noexcept {
  void* module = nullptr;
  if (RtlPcToFileHeader(pointer_at(address), &module) == nullptr) return nullptr;
  address -= address_of(module);
  return module == GetModuleHandleA(nullptr) ? "exe" : "dll";
}

void abort_program() noexcept { std::abort(); }

}  // namespace hardcap::detail

#endif
