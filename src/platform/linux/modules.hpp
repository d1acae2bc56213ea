// The modules (the executable and the shared libraries) of this process, as the dynamic loader
// lists them (Linux). Nothing here allocates, and all of it works in a static program too.
#pragma once

#include <link.h>

#include <cstdint>
#include <optional>

#include <hardcap/base/bits.hpp>

#include "../../base/strings.hpp"

namespace hardcap::detail {

// A read-only range over an array, for use in a `for` loop.
template <class T>
struct array_view {
  const T* begin() const noexcept { return first; }
  const T* end() const noexcept { return first + count; }

  const T* first;
  std::size_t count;
};

// A view of one module's ELF headers in memory. It is valid for as long as the module stays loaded.
// The *bias* is the difference between an address in memory and that address in the file.
class HARDCAP_DETAIL_HIDDEN loaded_module {
 public:
  loaded_module(std::uintptr_t bias, const char* path, array_view<ElfW(Phdr)> segments,
                std::size_t position, const void* thread_locals = nullptr) noexcept
      : bias_{bias},
        path_{path != nullptr ? path : ""},
        segments_{segments},
        thread_locals_{thread_locals},
        position_{position} {}

  bool operator==(const loaded_module& other) const noexcept {
    return segments_.first == other.segments_.first;
  }

  // The module's index in the loader's list, which is in the order of loading.
  std::size_t position() const noexcept { return position_; }
  bool is_executable() const noexcept { return position_ == 0; }
  // The path is empty for the executable.
  const char* path() const noexcept { return path_; }
  const char* file_name() const noexcept;
  array_view<ElfW(Phdr)> segments() const noexcept { return segments_; }

  // The module's thread-local storage for the thread that called find_module(), or null if that
  // thread has none yet.
  const void* thread_locals() const noexcept { return thread_locals_; }

  // Converts an address as the ELF file gives it into a pointer.
  template <class T = char>
  const T* at(std::uintptr_t address) const noexcept {
    return pointer_at<const T>(bias_ + address);
  }
  bool contains(const void* pointer) const noexcept;

  // Returns the contents of the ELF note with this owner and type, or null.
  const void* note(const char* owner, std::uint32_t type) const noexcept;

  // Returns the value of an entry in the dynamic section, or zero if there is no such entry.
  std::uintptr_t dynamic_value(ElfW(Sxword) tag) const noexcept;
  // Returns the table that an entry in the dynamic section points to, or null.
  template <class T>
  const T* dynamic_table(ElfW(Sxword) tag) const noexcept {
    const std::uintptr_t value = dynamic_value(tag);
    // Most loaders add the bias to the entry in place, but not all do, and not to every entry.
    return value == 0 ? nullptr : at<T>(contains(at(value - bias_)) ? value - bias_ : value);
  }

  // Among the libraries that this module was linked against, returns the highest position that does
  // not exceed `most`. Returns zero if there is none.
  std::size_t last_needed(std::size_t most = size_max) const noexcept;
  // Returns whether this module was linked directly against `library`.
  bool needs(const loaded_module& library) const noexcept {
    return !library.is_executable() && last_needed(library.position_) == library.position_;
  }

 private:
  // Returns an array that ends with DT_NULL, even if the module has no dynamic section.
  const ElfW(Dyn) * dynamic_section() const noexcept;
  // Returns whether a DT_NEEDED name means this module, by its path, file name or soname.
  bool has_name(const char* needed_name) const noexcept;

  std::uintptr_t bias_;
  const char* path_;
  array_view<ElfW(Phdr)> segments_;
  const void* thread_locals_;
  std::size_t position_;
};

// Returns the first module for which `matches` returns true. It holds the loader's mutex, so no
// module is unloaded during the search. `matches` may call find_module() again.
HARDCAP_DETAIL_HIDDEN std::optional<loaded_module> find_module(
    bool (*matches)(const loaded_module& each, void* context), void* context) noexcept;

template <class Matches>
std::optional<loaded_module> find_module(Matches matches) noexcept {
  return find_module(
      [](const loaded_module& each, void* given) { return (*static_cast<Matches*>(given))(each); },
      &matches);
}

template <class Visit>
void for_each_module(Visit visit) noexcept {
  find_module([&](const loaded_module& each) { return visit(each), false; });
}

// Returns the module that contains `pointer`.
HARDCAP_DETAIL_HIDDEN std::optional<loaded_module> module_at(const void* pointer) noexcept;

// module_at() for code that is on this thread's call stack, and so cannot be unloaded. From glibc
// 2.35 it avoids the loader's mutex, which a signal handler could find half acquired. The result's
// position() only tells whether it is the executable.
HARDCAP_DETAIL_HIDDEN std::optional<loaded_module> module_running(const void* code) noexcept;

// Returns whether this module's static constructors have started to run.
HARDCAP_DETAIL_HIDDEN bool have_constructors_begun() noexcept;

HARDCAP_DETAIL_HIDDEN bool is_under_valgrind() noexcept;

// Returns whether `code` lies in the dynamic loader. It acquires no mutex.
HARDCAP_DETAIL_HIDDEN bool is_in_loader(const void* code) noexcept;

// Returns whether the module was loaded with the program, and so is never unloaded. A module that
// is not permanent is called a plug-in.
HARDCAP_DETAIL_HIDDEN bool is_permanent(const loaded_module& module) noexcept;

}  // namespace hardcap::detail
