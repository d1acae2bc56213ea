// Finds modules whose `new` is not the global heap's (Windows). Windows binds `new` when each
// module is linked, so a global heap serves only the module that has the macro.
#if defined(_WIN32)

#include "../bindings.hpp"

#include <array>
#include <cstring>

#include <hardcap/base/bits.hpp>

#include "api.hpp"

#include <psapi.h>

// NOLINTNEXTLINE(bugprone-reserved-identifier): the linker's name for the start of this module.
extern "C" IMAGE_DOS_HEADER __ImageBase;

namespace hardcap::detail {
namespace {

using module_path = std::array<char, MAX_PATH>;

template <class T>
const T* in_this_module(std::size_t offset) noexcept {
  return pointer_at<const T>(address_of(&__ImageBase) + offset);
}

bool starts_in_any_case_with(const char* whole, const char* start) noexcept {
  return _strnicmp(whole, start, std::strlen(start)) == 0;
}

// Returns the name of the C++ standard library's DLL if this module imports from it, or else null.
const char* imported_standard_library() noexcept {
  const auto* headers =
      in_this_module<IMAGE_NT_HEADERS>(static_cast<std::size_t>(__ImageBase.e_lfanew));
  const DWORD imports =
      headers->OptionalHeader.DataDirectory[IMAGE_DIRECTORY_ENTRY_IMPORT].VirtualAddress;
  if (imports == 0) return nullptr;
  for (const auto* each = in_this_module<IMAGE_IMPORT_DESCRIPTOR>(imports); each->Name != 0;
       ++each) {
    const char* name = in_this_module<char>(each->Name);
    if (starts_in_any_case_with(name, "libstdc++") || starts_in_any_case_with(name, "libc++"))
      return name;
  }
  return nullptr;
}

}  // namespace

// A standard library in a DLL has its own `new`. A std::string, for example, could then be
// allocated in the DLL and freed by our `delete`.
bool find_bypass(const void* /*record*/, bool /*covers_malloc*/, text& cause) noexcept {
  const char* library = imported_standard_library();
  if (library == nullptr) return false;
  cause << library << " has its own new. Link with -static.";
  return true;
}

bool find_unserved_module(text& cause) noexcept {
  // Windows loads far fewer than 512 modules of its own. So if there is any other, one shows up
  // here.
  std::array<HMODULE, 512> modules{};
  DWORD bytes = 0;
  module_path system{};
  GetSystemWindowsDirectoryA(system.data(), MAX_PATH - 1);
  std::strcat(system.data(), "\\");
  K32EnumProcessModules(GetCurrentProcess(), modules.data(), sizeof modules, &bytes);
  for (const HMODULE each : modules) {
    if (each == nullptr || address_of(each) == address_of(&__ImageBase)) continue;
    module_path path{};
    if (GetModuleFileNameA(each, path.data(), MAX_PATH - 1) == 0) continue;
    if (starts_in_any_case_with(path.data(), system.data())) continue;
    const char* last_separator = std::strrchr(path.data(), '\\');
    cause << "on Windows the global heap serves only its own module. The cap, the lock and the "
             "scopes see nothing of "
          << (last_separator != nullptr ? last_separator + 1 : path.data()) << ".";
    return true;
  }
  return false;
}

}  // namespace hardcap::detail

#endif
