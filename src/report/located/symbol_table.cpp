// Opens a module's file, checks its build id, and finds its symbol table.
#include <hardcap/report/incident.hpp>

#if HARDCAP_DETAIL_LOCATED

#include "symbol_table.hpp"

#include <fcntl.h>
#include <unistd.h>

#include <cstring>
#include <utility>

namespace hardcap::detail {

symbol_table::symbol_table(const module_origin& module) noexcept
    : file_{open(module.path.data(), O_RDONLY | O_CLOEXEC | O_NONBLOCK | O_NOCTTY)} {
  ElfW(Ehdr) header{};
  std::uint64_t build_id = 0;
  read(&header, sizeof header, 0);
  if (module.build_id_offset != 0) read(&build_id, sizeof build_id, module.build_id_offset);
  if (std::memcmp(header.e_ident, ELFMAG, SELFMAG) != 0 || build_id != module.build_id) {
    if (file_ >= 0) close(std::exchange(file_, -1));
    return;
  }
  // Prefers the full symbol table. A stripped file has only the table of exported symbols.
  for (std::size_t index = 0; index < header.e_shnum && symbols_.sh_type != SHT_SYMTAB; ++index) {
    ElfW(Shdr) section{};
    read(&section, sizeof section, header.e_shoff + index * sizeof section);
    if (section.sh_type == SHT_SYMTAB || section.sh_type == SHT_DYNSYM) symbols_ = section;
  }
  read(&names_, sizeof names_, header.e_shoff + symbols_.sh_link * sizeof names_);
}

symbol_table::~symbol_table() {
  if (file_ >= 0) close(file_);
}

std::size_t symbol_table::read(void* buffer, std::size_t bytes, std::size_t offset) const noexcept {
  const ssize_t got = pread(file_, buffer, bytes, static_cast<off_t>(offset));
  return got > 0 ? static_cast<std::size_t>(got) : 0;
}

std::string_view symbol_table::name_at(std::size_t number, char* buffer,
                                       std::size_t room) const noexcept {
  return {buffer, strnlen(buffer, read(buffer, room, names_.sh_offset + number))};
}

}  // namespace hardcap::detail

#endif
