#if defined(__linux__)

#include "modules.hpp"

#include <dlfcn.h>
#include <sys/auxv.h>

#include <algorithm>
#include <cstring>

#include <hardcap/platform/system.hpp>

namespace hardcap::detail {

bool loaded_module::contains(const void* pointer) const noexcept {
  // NOLINTNEXTLINE(readability-use-anyofallof): that is unrolled, and five times the size.
  for (const ElfW(Phdr) & segment : segments_) {
    if (segment.p_type == PT_LOAD && offset_from(at(segment.p_vaddr), pointer) < segment.p_memsz)
      return true;
  }
  return false;
}

const void* loaded_module::note(std::string_view owner, std::uint32_t type) const noexcept {
  for (const ElfW(Phdr) & segment : segments_) {
    if (segment.p_type != PT_NOTE || !contains(at(segment.p_vaddr))) continue;
    const std::size_t alignment = segment.p_align == 8 ? 8 : 4;
    for (std::size_t offset = 0; offset + sizeof(ElfW(Nhdr)) <= segment.p_memsz;) {
      const auto& header = *at<ElfW(Nhdr)>(segment.p_vaddr + offset);
      const std::size_t name = offset + sizeof header;
      const std::size_t contents = align_up(name + header.n_namesz, alignment);
      if (contents + header.n_descsz > segment.p_memsz) break;
      if (header.n_type == type && header.n_namesz == owner.size() + 1 &&
          owner == std::string_view{at(segment.p_vaddr + name), owner.size()}) {
        return at(segment.p_vaddr + contents);
      }
      // Some linkers put notes of both alignments into one segment, with zeros between them.
      const bool is_padding = header.n_namesz == 0;
      offset = is_padding ? offset + 4 : align_up(contents + header.n_descsz, 4);
    }
  }
  return nullptr;
}

array_view<ElfW(Dyn)> loaded_module::dynamic_section() const noexcept {
  for (const ElfW(Phdr) & segment : segments_) {
    if (segment.p_type != PT_DYNAMIC) continue;
    array_view<ElfW(Dyn)> entries{at<ElfW(Dyn)>(segment.p_vaddr), 0};
    while (entries.end()->d_tag != DT_NULL) ++entries.count;
    return entries;
  }
  return {};
}

std::uintptr_t loaded_module::dynamic_value(ElfW(Sxword) tag) const noexcept {
  for (const ElfW(Dyn) & entry : dynamic_section()) {
    if (entry.d_tag == tag) return entry.d_un.d_val;
  }
  return 0;
}

bool loaded_module::answers_to(std::string_view needed_name) const noexcept {
  if (needed_name == file_name() || needed_name == path_) return true;
  const std::uintptr_t own_name = dynamic_value(DT_SONAME);
  return own_name != 0 && needed_name == dynamic_table<char>(DT_STRTAB) + own_name;
}

namespace {

// Written before there is a second thread.
bool constructors_have_begun = false;
[[gnu::constructor(101)]] void note_constructors() noexcept { constructors_have_begun = true; }

// The loader gives a name to the first module that answers to it.
std::optional<loaded_module> module_named(std::string_view name) noexcept {
  return find_module([name](const loaded_module& each) { return each.answers_to(name); });
}

loaded_module module_with(const void* segments, std::size_t count, std::uintptr_t bias,
                          const char* path, std::size_t position) noexcept {
  dl_phdr_info info{};
  info.dlpi_addr = bias;
  info.dlpi_name = path;
  info.dlpi_phdr = static_cast<const ElfW(Phdr)*>(segments);
  info.dlpi_phnum = static_cast<ElfW(Half)>(count);
  return {info, position};
}

loaded_module library_mapped_at(const void* start, std::uintptr_t bias, const char* path) noexcept {
  const auto& header = *static_cast<const ElfW(Ehdr)*>(start);
  return module_with(static_cast<const char*>(start) + header.e_phoff, header.e_phnum, bias, path,
                     1);
}

}  // namespace

bool have_constructors_begun() noexcept { return constructors_have_begun; }

bool loaded_module::needs(const loaded_module& other) const noexcept {
  bool found = false;
  for_each_needed([&](std::string_view name) {
    found = found || (other.answers_to(name) && module_named(name) == other);
  });
  return found;
}

std::optional<loaded_module> module_at(const void* pointer) noexcept {
  return find_module([pointer](const loaded_module& each) { return each.contains(pointer); });
}

std::optional<loaded_module> module_running(const void* code) noexcept {
#if defined(DLFO_EH_SEGMENT_TYPE)
  // A static program calls malloc while it builds the table that the next call reads.
  if (!have_constructors_begun()) return module_at(code);
  dl_find_object found{};
  if (_dl_find_object(const_cast<void*>(code), &found) != 0) return std::nullopt;
  const link_map& entry = *found.dlfo_link_map;
  // The executable's segments may lie apart, and then this mapping is only one of them.
  if (entry.l_prev == nullptr) {
    const auto* segments = pointer_at(getauxval(AT_PHDR));
    const loaded_module program = module_with(segments, getauxval(AT_PHNUM), entry.l_addr, "", 0);
    if (program.contains(code)) return program;
  }
  if (entry.l_prev != nullptr && std::memcmp(found.dlfo_map_start, ELFMAG, SELFMAG) == 0) {
    return library_mapped_at(found.dlfo_map_start, entry.l_addr, entry.l_name);
  }
#endif
  return module_at(code);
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

// The permanent modules are a prefix of the list: it ends with the last one that any of them needs.
bool is_permanent(const loaded_module& module) noexcept {
  std::size_t last = 0;
  find_module([&](const loaded_module& each) {
    if (last >= module.position() || each.position() > last) return true;
    each.for_each_needed([&](std::string_view name) {
      if (const auto needed = module_named(name)) last = std::max(last, needed->position());
    });
    return false;
  });
  return last >= module.position();
}

}  // namespace hardcap::detail

#endif
