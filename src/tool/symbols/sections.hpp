// The section table of an ELF file, read with libelf. Looking up something that is missing gives a
// null or empty result, since the file may be stripped or damaged.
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

  // `file` must outlive this object. If it is null, there are no sections.
  explicit sections(Elf* file);

  const std::vector<section>& all() const noexcept { return all_; }
  // Returns null if no section has that name.
  const section* find(std::string_view name) const;
  // The bytes of the named section.
  std::string_view contents_of(std::string_view name) const;
  // The machine code in a range of addresses, cut off at the end of the section where it begins.
  std::string_view code_in(code_range range) const;
  // The string at `offset` in the string table whose section index is `table`.
  std::string_view string_at(std::size_t table, std::size_t offset) const;

  // Reads all entries of a section that is a table, such as .dynsym. `read` is libelf's function
  // for one entry, such as gelf_getsym. A null `table` has no entries.
  template <class Entry>
  static std::vector<Entry> entries_of(const section* table,
                                       Entry* (*read)(Elf_Data*, int, Entry*)) {
    Elf_Data* data = table != nullptr ? elf_getdata(table->handle, nullptr) : nullptr;
    std::vector<Entry> entries;
    for (Entry next{}; read(data, static_cast<int>(entries.size()), &next) != nullptr;)
      entries.push_back(next);
    return entries;
  }

  // Whether an address lies in an executable section. This also works on a separate debug file,
  // which has the section headers but not the code.
  bool is_code(std::uint64_t address) const { return code_section_at(address) != nullptr; }

 private:
  const section* code_section_at(std::uint64_t address) const;

  Elf* file_;
  std::vector<section> all_;
};

}  // namespace hardcap::tool
