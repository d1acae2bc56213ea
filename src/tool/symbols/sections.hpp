// The sections of an ELF file.
#pragma once

#include <gelf.h>

#include <string_view>
#include <vector>

#include "tool/common/protocol.hpp"

namespace hardcap::tool {

class sections {
 public:
  struct section {
    std::string_view name;
    GElf_Shdr header;
    Elf_Scn* handle;
  };

  explicit sections(Elf* file);

  const std::vector<section>& all() const noexcept { return all_; }
  // Null if there is none.
  const section* find(std::string_view name) const;
  // These are empty if there is no such thing.
  std::string_view contents_of(std::string_view name) const;
  std::string_view code_in(code_range range) const;
  std::string_view string_at(std::size_t table, std::size_t offset) const;

  // The entries of a table, which may be null. `read` is libelf's, such as gelf_getsym.
  template <class Entry>
  static std::vector<Entry> entries_of(const section* table,
                                       Entry* (*read)(Elf_Data*, int, Entry*)) {
    Elf_Data* data = table != nullptr ? elf_getdata(table->handle, nullptr) : nullptr;
    std::vector<Entry> entries;
    for (Entry next{}; read(data, static_cast<int>(entries.size()), &next) != nullptr;)
      entries.push_back(next);
    return entries;
  }

  // Also right for a separate debug file, which has the sections without their contents.
  bool is_code(std::uint64_t address) const { return code_section_at(address) != nullptr; }

 private:
  const section* code_section_at(std::uint64_t address) const;

  Elf* file_;
  std::vector<section> all_;
};

}  // namespace hardcap::tool
