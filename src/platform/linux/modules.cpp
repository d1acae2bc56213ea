// Implements modules.hpp by reading the loader's list and each module's ELF headers in memory.
#if defined(__linux__)

#include "modules.hpp"

#include <dlfcn.h>
#include <sys/auxv.h>

#include <algorithm>
#include <cstring>

#include <hardcap/platform/system.hpp>

namespace hardcap::detail {

namespace {

bool is_same(const char* left, const char* right) noexcept { return std::strcmp(left, right) == 0; }

[[gnu::noinline]] const char* after_last_slash(const char* path) noexcept {
  const char* name = path;
  while (*path != '\0') {
    if (*path++ == '/') name = path;
  }
  return name;
}

// This needs no atomic, because it is written before there is a second thread.
bool constructors_have_begun = false;
[[gnu::constructor(101)]] void note_constructors() noexcept { constructors_have_begun = true; }

// Describes a shared library from its ELF header at `start`. Its position is not known, so it gets
// 1, which only says that it is not the executable.
loaded_module library_mapped_at(const void* start, std::uintptr_t bias, const char* path) noexcept {
  const auto& header = *static_cast<const ElfW(Ehdr)*>(start);
  const auto* segments = pointer_at<const ElfW(Phdr)>(address_of(start) + header.e_phoff);
  return {bias, path, {segments, header.e_phnum}, 1};
}

}  // namespace

const char* loaded_module::file_name() const noexcept { return after_last_slash(path_); }

bool loaded_module::contains(const void* pointer) const noexcept {
  // NOLINTNEXTLINE(readability-use-anyofallof): that is unrolled, and five times the size.
  for (const ElfW(Phdr) & segment : segments_) {
    if (segment.p_type == PT_LOAD && offset_from(at(segment.p_vaddr), pointer) < segment.p_memsz)
      return true;
  }
  return false;
}

const void* loaded_module::note(const char* owner, std::uint32_t type) const noexcept {
  for (const ElfW(Phdr) & segment : segments_) {
    if (segment.p_type != PT_NOTE || !contains(at(segment.p_vaddr))) continue;
    for (std::size_t offset = 0; offset + sizeof(ElfW(Nhdr)) <= segment.p_memsz;) {
      const auto& header = *at<ElfW(Nhdr)>(segment.p_vaddr + offset);
      const std::size_t name = offset + sizeof header;
      const std::size_t contents = align_up(name + header.n_namesz, 4);
      if (contents + header.n_descsz > segment.p_memsz) break;
      if (header.n_type == type && header.n_namesz != 0 &&
          *at(segment.p_vaddr + name + header.n_namesz - 1) == '\0' &&
          is_same(at(segment.p_vaddr + name), owner)) {
        return at(segment.p_vaddr + contents);
      }
      // The mold linker puts notes that are aligned to 4 and to 8 bytes into one segment, with
      // zeros between them. Those aligned to 8 are GNU's, whose short name needs no further
      // padding.
      const bool is_padding = header.n_namesz == 0;
      offset = is_padding ? offset + 4 : align_up(contents + header.n_descsz, 4);
    }
  }
  return nullptr;
}

const ElfW(Dyn) * loaded_module::dynamic_section() const noexcept {
  static constexpr ElfW(Dyn) empty{DT_NULL, {}};
  for (const ElfW(Phdr) & segment : segments_) {
    if (segment.p_type == PT_DYNAMIC) return at<ElfW(Dyn)>(segment.p_vaddr);
  }
  return &empty;
}

std::uintptr_t loaded_module::dynamic_value(ElfW(Sxword) tag) const noexcept {
  const ElfW(Dyn)* entry = dynamic_section();
  while (entry->d_tag != tag && entry->d_tag != DT_NULL) ++entry;
  return entry->d_tag == tag ? entry->d_un.d_val : 0;
}

bool loaded_module::has_name(const char* needed_name) const noexcept {
  if (is_same(needed_name, after_last_slash(path_)) || is_same(needed_name, path_)) return true;
  const std::uintptr_t own_name = dynamic_value(DT_SONAME);
  return own_name != 0 && is_same(needed_name, dynamic_table<char>(DT_STRTAB) + own_name);
}

// Like the loader, this resolves each DT_NEEDED name to the first module that has that name.
std::size_t loaded_module::last_needed(std::size_t most) const noexcept {
  std::size_t last = 0;
  for (const ElfW(Dyn)* entry = dynamic_section(); entry->d_tag != DT_NULL; ++entry) {
    if (entry->d_tag != DT_NEEDED) continue;
    const char* name = dynamic_table<char>(DT_STRTAB) + entry->d_un.d_val;
    const auto needed = find_module([name](const auto& each) { return each.has_name(name); });
    if (needed && needed->position_ <= most) last = std::max(last, needed->position_);
  }
  return last;
}

std::optional<loaded_module> find_module(bool (*matches)(const loaded_module&, void*),
                                         void* context) noexcept {
  std::optional<loaded_module> found;
  auto try_next = [&found, matches, context,
                   position = std::size_t{0}](const dl_phdr_info& info) mutable {
    found.emplace(info.dlpi_addr, info.dlpi_name,
                  array_view<ElfW(Phdr)>{info.dlpi_phdr, info.dlpi_phnum}, position++,
                  info.dlpi_tls_data);
    return matches(*found, context) ? 1 : 0;
  };
  const auto step = [](dl_phdr_info* info, std::size_t /*size*/, void* given) {
    return (*static_cast<decltype(try_next)*>(given))(*info);
  };
  if (dl_iterate_phdr(step, &try_next) == 0) found.reset();
  return found;
}

bool have_constructors_begun() noexcept { return constructors_have_begun; }

std::optional<loaded_module> module_at(const void* pointer) noexcept {
  return find_module([pointer](const loaded_module& each) { return each.contains(pointer); });
}

std::optional<loaded_module> module_running(const void* code) noexcept {
#if defined(DLFO_EH_SEGMENT_TYPE)
  // _dl_find_object is not safe any earlier: a static program calls malloc while it builds the
  // table that this function reads.
  if (have_constructors_begun()) {
    dl_find_object found;
    if (_dl_find_object(const_cast<void*>(code), &found) != 0) return std::nullopt;
    const link_map& entry = *found.dlfo_link_map;
    // The executable's segments may lie apart, and then the mapping found is only one of them. So
    // its program headers are taken from the auxiliary vector.
    if (entry.l_prev == nullptr) {
      const auto* segments = pointer_at<const ElfW(Phdr)>(getauxval(AT_PHDR));
      const loaded_module program{entry.l_addr, "", {segments, getauxval(AT_PHNUM)}, 0};
      if (program.contains(code)) return program;
    } else if (std::memcmp(found.dlfo_map_start, ELFMAG, SELFMAG) == 0) {
      return library_mapped_at(found.dlfo_map_start, entry.l_addr, entry.l_name);
    }
  }
#endif
  return module_at(code);
}

// This repeats part of module_running(). It needs no segments, and so a `plain` build does not have
// to link the code that finds them.
const char* find_in_file(std::uintptr_t& address) noexcept {
  const auto name_for = [&address](std::uintptr_t bias, const char* path) {
    address -= bias;
    // The executable's path is empty. argv[0] is no substitute, as a program may overwrite it.
    if (*path == '\0') path = pointer_at<const char>(getauxval(AT_EXECFN));
    return after_last_slash(path);
  };
#if defined(DLFO_EH_SEGMENT_TYPE)
  if (dl_find_object found; have_constructors_begun()) {
    if (_dl_find_object(pointer_at(address), &found) != 0) return nullptr;
    return name_for(found.dlfo_link_map->l_addr, found.dlfo_link_map->l_name);
  }
#endif
  const std::optional<loaded_module> module = module_at(pointer_at(address));
  return module ? name_for(address_of(module->at(0)), module->path()) : nullptr;
}

bool is_under_valgrind() noexcept {
  const auto is_valgrinds = [](const loaded_module& each) {
    return starts_with(each.file_name(), "vgpreload_");
  };
  return find_module(is_valgrinds).has_value();
}

bool is_in_loader(const void* code) noexcept {
  const errno_keeper kept;
  const std::uintptr_t base = getauxval(AT_BASE);
  if (base == 0 || code == nullptr) return false;
  return library_mapped_at(pointer_at(base), base, "").contains(code);
}

// The modules that were loaded with the program come first in the loader's list. That prefix starts
// with the executable, and is extended to the last library that any module in it needs.
bool is_permanent(const loaded_module& module) noexcept {
  std::size_t last = 0;
  find_module([&](const loaded_module& each) {
    if (last >= module.position() || each.position() > last) return true;
    last = std::max(last, each.last_needed());
    return false;
  });
  return last >= module.position();
}

}  // namespace hardcap::detail

#endif
