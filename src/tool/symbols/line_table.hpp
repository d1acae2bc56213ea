// The DWARF line table of one compilation unit, which maps addresses to source locations.
//
// libdw has a reader for this, but it can give wrong lines. When the linker drops an unused
// function, it leaves that function's rows in the table, starting at address 0. If the function was
// long, they overlap real code, and libdw, which sorts all rows together, cannot tell them apart.
// So this class runs the line number program itself (DWARF 5, section 6.2), and discards each
// sequence of rows that does not start in code.
#pragma once

#include <elfutils/libdw.h>

#include "sections.hpp"

namespace hardcap::tool {

class line_table {
 public:
  // The source location of the code from `address` up to the next row.
  struct row {
    std::uint64_t address;
    // An index into the unit's list of files.
    std::uint64_t file;
    // Zero if the code belongs to no single line.
    std::uint64_t line;
    std::uint64_t column;
    // Whether this row only marks the end of a sequence, which is a contiguous run of code.
    bool ends_sequence;
  };

  line_table(Dwarf_Die unit, const sections& file);

  // Returns the row that applies to an address, or null if the address lies in no sequence.
  const row* find(std::uint64_t address) const;
  // Whether the instruction seems to have been merged from several source locations. Clang gives
  // such an instruction line 0, or column 0 if the locations share a line.
  bool is_merged(std::uint64_t address) const;

 private:
  // Sorted by address.
  std::vector<row> rows_;
  // Whether any row has a column. If none has, column 0 says nothing about merging.
  bool has_columns_ = false;
};

}  // namespace hardcap::tool
