// The lines of one unit.
//
// A linker that drops a function leaves its lines behind at address 0, where those of a long one
// overlap real code. libdw sorts all rows together and cannot tell them apart, so this runs the
// unit's line program itself (DWARF 5, section 6.2), and drops such sequences.
#pragma once

#include <elfutils/libdw.h>

#include "sections.hpp"

namespace hardcap::tool {

class line_table {
 public:
  struct row {
    std::uint64_t address;
    // A position in the unit's list of files.
    std::uint64_t file;
    // Zero if the code belongs to no one line.
    std::uint64_t line;
    std::uint64_t column;
    bool ends_sequence;
  };

  line_table(Dwarf_Die unit, const sections& file);

  // Null if no sequence covers the address.
  const row* find(std::uint64_t address) const;
  // Clang gives an instruction that stems from several places no line, or at least no column.
  bool is_merged(std::uint64_t address) const;

 private:
  // In order of address.
  std::vector<row> rows_;
  bool has_columns_ = false;
};

}  // namespace hardcap::tool
