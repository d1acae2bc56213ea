// Reads the ELF symbol table from a module's file. The file is read in pieces and not mapped,
// because in a program that has called mlockall the whole mapping would be pinned.
#pragma once

#include <algorithm>

#include "stacks.hpp"

namespace hardcap::detail {

class symbol_table : immovable {
 public:
  explicit symbol_table(const module_origin& module) noexcept;
  ~symbol_table();

  // Returns false if the file is gone, or has been rebuilt since it was loaded.
  bool is_the_loaded_file() const noexcept { return file_ >= 0; }

  // Calls `visit(start, size, name)` for each function that the file defines. `name` is a number to
  // pass to name_at().
  template <class Visit>
  void for_each_function(Visit visit) const noexcept {
    std::array<ElfW(Sym), 128> piece{};
    for (std::size_t done = 0; done < symbols_.sh_size; done += sizeof piece) {
      const std::size_t bytes = std::min<std::size_t>(sizeof piece, symbols_.sh_size - done);
      const std::size_t count =
          read(piece.data(), bytes, symbols_.sh_offset + done) / sizeof piece[0];
      if (count == 0) return;
      for (const ElfW(Sym) & each : array_view<ElfW(Sym)>{piece.data(), count}) {
        if ((each.st_info & 0xFU) == STT_FUNC && each.st_shndx != SHN_UNDEF) {
          visit(each.st_value, each.st_size, each.st_name);
        }
      }
    }
  }

  // Reads a mangled name into `buffer`, as much of it as fits.
  std::string_view name_at(std::size_t number, char* buffer, std::size_t room) const noexcept;

 private:
  std::size_t read(void* buffer, std::size_t bytes, std::size_t offset) const noexcept;

  int file_;
  ElfW(Shdr) symbols_ {};
  ElfW(Shdr) names_ {};
};

}  // namespace hardcap::detail
