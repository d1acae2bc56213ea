// Builds a line table by running the unit's line number program. line_table.hpp says why libdw's
// reader will not do.
#include "line_table.hpp"

#include <dwarf.h>

#include <algorithm>

#include "tool/common/byte_reader.hpp"

namespace hardcap::tool {
namespace {

// The state machine of DWARF 5, section 6.2, with only the registers that a `row` has. The header's
// lists of directories and files are skipped, since libdw reads those.
class line_program {
 public:
  explicit line_program(byte_reader section) {
    std::uint64_t length = section.fixed(4);
    const bool is_dwarf64 = length == UINT32_MAX;
    if (is_dwarf64) length = section.fixed(8);
    opcodes_ = section.take(length);
    const std::uint64_t version = opcodes_.fixed(2);
    // Skip address_size and segment_selector_size.
    opcodes_.take(version >= 5 ? 2 : 0);
    byte_reader header = opcodes_.take(opcodes_.fixed(is_dwarf64 ? 8 : 4));
    instruction_bytes_ = header.fixed(1);
    // Skip maximum_operations_per_instruction, which came with version 4, and default_is_stmt.
    header.take(version >= 4 ? 2 : 1);
    // line_base is a signed byte. A negative one wraps around, as the sums that use it do.
    line_base_ = (header.fixed(1) ^ 128U) - 128;
    line_range_ = std::max<std::uint64_t>(header.fixed(1), 1);
    operand_counts_.resize(std::max<std::uint64_t>(header.fixed(1), 1));
    for (std::size_t at = 1; at < operand_counts_.size(); ++at)
      operand_counts_[at] = header.fixed(1);
  }

  // Returns the rows of the next sequence, or none at the end of the program.
  std::vector<line_table::row> next_sequence() {
    std::vector<line_table::row> rows;
    for (line_table::row state{0, 1, 1, 0, false};
         !opcodes_.rest.empty() && !state.ends_sequence;) {
      if (step(state)) rows.push_back(state);
    }
    return rows;
  }

 private:
  // Executes one opcode. Returns true if it appends `state` to the table as a row.
  bool step(line_table::row& state) {
    const std::uint64_t opcode = opcodes_.fixed(1);
    const std::uint64_t first_special = operand_counts_.size();
    if (opcode >= first_special) {
      state.address += (opcode - first_special) / line_range_ * instruction_bytes_;
      state.line += line_base_ + (opcode - first_special) % line_range_;
    } else if (opcode == 0) {
      byte_reader extended = opcodes_.take_block();
      const std::uint64_t extended_opcode = extended.fixed(1);
      if (extended_opcode == DW_LNE_set_address) state.address = extended.fixed(8);
      state.ends_sequence = extended_opcode == DW_LNE_end_sequence;
    } else if (opcode == DW_LNS_advance_pc) {
      state.address += opcodes_.leb128() * instruction_bytes_;
    } else if (opcode == DW_LNS_const_add_pc) {
      state.address += (255 - first_special) / line_range_ * instruction_bytes_;
    } else if (opcode == DW_LNS_fixed_advance_pc) {
      state.address += opcodes_.fixed(2);
    } else if (opcode == DW_LNS_advance_line) {
      state.line += opcodes_.leb128(true);
    } else if (opcode == DW_LNS_set_file) {
      state.file = opcodes_.leb128();
    } else if (opcode == DW_LNS_set_column) {
      state.column = opcodes_.leb128();
    } else {
      for (std::uint64_t left = operand_counts_[opcode]; left != 0; --left) opcodes_.leb128();
    }
    return opcode >= first_special || opcode == DW_LNS_copy || state.ends_sequence;
  }

  byte_reader opcodes_;
  std::uint64_t instruction_bytes_;
  std::uint64_t line_base_;
  std::uint64_t line_range_;
  std::vector<std::uint64_t> operand_counts_;
};

}  // namespace

line_table::line_table(Dwarf_Die unit, const sections& file) {
  Dwarf_Attribute attribute;
  Dwarf_Word offset = 0;
  if (dwarf_formudata(dwarf_attr(&unit, DW_AT_stmt_list, &attribute), &offset) != 0) return;
  // If the section was compressed, libdw has already decompressed it.
  const std::string_view plain = file.contents_of(".debug_line");
  byte_reader section{plain.empty() ? file.contents_of(".zdebug_line") : plain};
  section.take(offset);
  line_program program{section};
  for (std::vector<row> sequence; !(sequence = program.next_sequence()).empty();) {
    if (!file.is_code(sequence.front().address)) continue;
    // Of several rows at one address, only the last applies to any code.
    for (std::size_t at = 0; at < sequence.size(); ++at) {
      if (at + 1 == sequence.size() || sequence[at].address != sequence[at + 1].address)
        rows_.push_back(sequence[at]);
    }
  }
  has_columns_ =
      std::any_of(rows_.begin(), rows_.end(), [](const row& each) { return each.column != 0; });
  // One sequence may begin where another ends. The end must sort first, so that find() gets the
  // beginning.
  std::sort(rows_.begin(), rows_.end(), [](const row& left, const row& right) {
    return std::pair{left.address, !left.ends_sequence} <
           std::pair{right.address, !right.ends_sequence};
  });
}

const line_table::row* line_table::find(std::uint64_t address) const {
  const auto after = std::partition_point(
      rows_.begin(), rows_.end(), [address](const row& each) { return each.address <= address; });
  return after != rows_.begin() && !after[-1].ends_sequence ? &after[-1] : nullptr;
}

bool line_table::is_merged(std::uint64_t address) const {
  const row* found = find(address);
  return found != nullptr && (found->line == 0 || (found->column == 0 && has_columns_));
}

}  // namespace hardcap::tool
