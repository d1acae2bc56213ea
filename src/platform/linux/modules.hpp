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
  loaded_module(const dl_phdr_info& info, std::size_t position) noexcept
      : bias_{info.dlpi_addr},
        path_{info.dlpi_name != nullptr ? info.dlpi_name : ""},
        segments_{info.dlpi_phdr, info.dlpi_phnum},
        thread_locals_{info.dlpi_tls_data},
        position_{position} {}

  bool operator==(const loaded_module& other) const noexcept {
    return segments_.first == other.segments_.first;
  }

  // Modules are listed in the order of loading.
  std::size_t position() const noexcept { return position_; }
  bool is_executable() const noexcept { return position_ == 0; }
  // Empty for the executable.
  const char* path() const noexcept { return path_; }
  std::string_view file_name() const noexcept { return last_component(path_); }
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
  [[gnu::cold]] const void* note(std::string_view owner, std::uint32_t type) const noexcept;

  // An entry of the dynamic section as a number or as an address; zero or null if there is none.
  std::uintptr_t dynamic_value(ElfW(Sxword) tag) const noexcept;
  template <class T>
  const T* dynamic_table(ElfW(Sxword) tag) const noexcept {
    const std::uintptr_t value = dynamic_value(tag);
    // Most loaders add the bias in place, but not all, and not in every entry.
    return value == 0 ? nullptr : at<T>(contains(at(value - bias_)) ? value - bias_ : value);
  }

  // Calls `visit` with the name of each library that this module was linked against.
  template <class Visit>
  [[gnu::cold]] void for_each_needed(Visit visit) const noexcept {
    const char* strings = dynamic_table<char>(DT_STRTAB);
    for (const ElfW(Dyn) & entry : dynamic_section()) {
      if (entry.d_tag == DT_NEEDED) visit(std::string_view{strings + entry.d_un.d_val});
    }
  }
  [[gnu::cold]] bool answers_to(std::string_view needed_name) const noexcept;
  [[gnu::cold]] bool needs(const loaded_module& other) const noexcept;

 private:
  array_view<ElfW(Dyn)> dynamic_section() const noexcept;

  std::uintptr_t bias_;
  const char* path_;
  array_view<ElfW(Phdr)> segments_;
  const void* thread_locals_;
  std::size_t position_;
};

// The first module that `matches`. No module is unloaded meanwhile. Calls may nest.
template <class Matches>
std::optional<loaded_module> find_module(Matches matches) noexcept {
  struct search {
    Matches& matches;
    std::size_t position;
    std::optional<loaded_module> found;
  } progress{matches, 0, std::nullopt};
  dl_iterate_phdr(
      [](dl_phdr_info* info, std::size_t /*size*/, void* argument) {
        search& so_far = *static_cast<search*>(argument);
        const loaded_module module{*info, so_far.position++};
        if (so_far.matches(module)) so_far.found = module;
        return so_far.found ? 1 : 0;
      },
      &progress);
  return progress.found;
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
[[gnu::cold]] HARDCAP_DETAIL_HIDDEN bool is_permanent(const loaded_module& module) noexcept;

}  // namespace hardcap::detail
