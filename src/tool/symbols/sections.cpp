// Looks up an ELF file's sections by name and by address.
#include "sections.hpp"

#include <algorithm>

namespace hardcap::tool {
namespace {

std::string_view contents(const sections::section* found) {
  const Elf_Data* data = found != nullptr ? elf_getdata(found->handle, nullptr) : nullptr;
  if (data == nullptr || data->d_buf == nullptr) return {};
  return {static_cast<const char*>(data->d_buf), data->d_size};
}

}  // namespace

sections::sections(Elf* file) : file_{file} {
  std::size_t names = 0;
  elf_getshdrstrndx(file, &names);
  for (section next{}; (next.handle = elf_nextscn(file, next.handle)) != nullptr;) {
    if (gelf_getshdr(next.handle, &next.header) == nullptr) continue;
    next.name = string_at(names, next.header.sh_name);
    all_.push_back(next);
  }
}

const sections::section* sections::find(std::string_view name) const {
  const auto found = std::find_if(all_.begin(), all_.end(),
                                  [name](const section& each) { return each.name == name; });
  return found != all_.end() ? &*found : nullptr;
}

std::string_view sections::contents_of(std::string_view name) const { return contents(find(name)); }

std::string_view sections::code_in(code_range range) const {
  const section* found = code_section_at(range.begin);
  const std::string_view whole = contents(found);
  if (whole.empty()) return {};
  return whole.substr(std::min(range.begin - found->header.sh_addr, whole.size()),
                      range.end - range.begin);
}

std::string_view sections::string_at(std::size_t table, std::size_t offset) const {
  const char* found = elf_strptr(file_, table, offset);
  return found != nullptr ? found : "";
}

const sections::section* sections::code_section_at(std::uint64_t address) const {
  const auto found = std::find_if(all_.begin(), all_.end(), [address](const section& each) {
    return (each.header.sh_flags & SHF_EXECINSTR) != 0 &&
           address - each.header.sh_addr < each.header.sh_size;
  });
  return found != all_.end() ? &*found : nullptr;
}

}  // namespace hardcap::tool
