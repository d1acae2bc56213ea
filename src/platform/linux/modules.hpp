// The executable and the shared libraries in this process, as the loader lists them (Linux).
// Nothing here allocates, and all of it works in a static program too.
#pragma once

#include <link.h>

#include <cstdint>
#include <optional>

#include <hardcap/base/bits.hpp>

#include "../../base/strings.hpp"

namespace hardcap::detail {

template <class T>
struct array_view {
  const T* begin() const noexcept { return first; }
  const T* end() const noexcept { return first + count; }

  const T* first;
  std::size_t count;
};

// Valid for as long as the module stays loaded.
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

  // Modules are listed in the order of loading.
  std::size_t position() const noexcept { return position_; }
  bool is_executable() const noexcept { return position_ == 0; }
  // Empty for the executable.
  const char* path() const noexcept { return path_; }
  const char* file_name() const noexcept;
  array_view<ElfW(Phdr)> segments() const noexcept { return segments_; }

  // Those of the thread that listed the module; null if it has none yet.
  const void* thread_locals() const noexcept { return thread_locals_; }

  // What the file calls `address`.
  template <class T = char>
  const T* at(std::uintptr_t address) const noexcept {
    return pointer_at<const T>(bias_ + address);
  }
  bool contains(const void* pointer) const noexcept;

  // The contents of a note, or null.
  const void* note(const char* owner, std::uint32_t type) const noexcept;

  // An entry of the dynamic section as a number or as an address; zero or null if there is none.
  std::uintptr_t dynamic_value(ElfW(Sxword) tag) const noexcept;
  template <class T>
  const T* dynamic_table(ElfW(Sxword) tag) const noexcept {
    const std::uintptr_t value = dynamic_value(tag);
    // Most loaders add the bias in place, but not all, and not in every entry.
    return value == 0 ? nullptr : at<T>(contains(at(value - bias_)) ? value - bias_ : value);
  }

  // The last position, up to `most`, of a library that this module was linked against; or zero.
  std::size_t last_needed(std::size_t most = size_max) const noexcept;
  bool needs(const loaded_module& library) const noexcept {
    return !library.is_executable() && last_needed(library.position_) == library.position_;
  }

 private:
  // It ends with DT_NULL.
  const ElfW(Dyn) * dynamic_section() const noexcept;
  bool answers_to(const char* needed_name) const noexcept;

  std::uintptr_t bias_;
  const char* path_;
  array_view<ElfW(Phdr)> segments_;
  const void* thread_locals_;
  std::size_t position_;
};

// The first module that `matches`. No module is unloaded meanwhile. Calls may nest.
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

HARDCAP_DETAIL_HIDDEN std::optional<loaded_module> module_at(const void* pointer) noexcept;

// The same for code that is on this thread's stack, and so stays loaded. From glibc 2.35 it takes
// no lock, which a signal handler may find half taken. The position only tells the executable
// apart.
HARDCAP_DETAIL_HIDDEN std::optional<loaded_module> module_running(const void* code) noexcept;

// Those of this module.
HARDCAP_DETAIL_HIDDEN bool have_constructors_begun() noexcept;

HARDCAP_DETAIL_HIDDEN bool is_under_valgrind() noexcept;

// Whether `code` lies in the dynamic loader. Takes no lock.
HARDCAP_DETAIL_HIDDEN bool is_in_loader(const void* code) noexcept;

// Whether the module was loaded with the program, and so is never unloaded.
HARDCAP_DETAIL_HIDDEN bool is_permanent(const loaded_module& module) noexcept;

}  // namespace hardcap::detail
