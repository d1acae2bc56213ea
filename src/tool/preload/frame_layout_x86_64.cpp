// Finds a frame's layout on x86-64, by interpreting the function's unwind table in .eh_frame.
//
// Each function has an FDE (frame description entry), which refers to a CIE (common information
// entry) that many functions share. Both hold instructions that build a table, with a row for each
// range of code and a column for each register. The entries are specified in the Linux Standard
// Base ("Exception Frames"), and the instructions in DWARF 5, section 6.4.2.
#if defined(__x86_64__)

#include <array>

#include "frame_layout.hpp"
#include "tool/common/byte_reader.hpp"

// NOLINTNEXTLINE(bugprone-reserved-identifier): the name in the Linux Standard Base.
extern "C" const char* _Unwind_Find_FDE(std::uintptr_t call, void* bases);

namespace hardcap::tool {
namespace {

// Returns the contents of an FDE or a CIE, which follow its 4-byte length.
byte_reader contents_of(const char* entry) noexcept {
  return {{entry + 4, byte_reader{{entry, 4}}.fixed(4)}};
}

std::int64_t number(byte_reader& code, bool is_signed = false) noexcept {
  return static_cast<std::int64_t>(code.leb128(is_signed));
}

// One row of the table, reduced to the registers that unwinding needs.
struct table_row {
  // The DWARF numbers of those registers.
  enum column : std::int64_t { frame_pointer = 6, stack_pointer = 7, return_address = 16 };
  // A register's rule is one of these, or else the negative offset from the CFA at which the
  // register is saved. `elsewhere` stands for any rule that an unwind_rule cannot express.
  enum : std::int64_t { unsaved = 0, undefined = 1, elsewhere = 2 };

  // All other registers share the last element, which never affects the result.
  std::int64_t& rule_of(std::int64_t number) noexcept {
    return rules[number == frame_pointer    ? 0
                 : number == stack_pointer  ? 1
                 : number == return_address ? 2
                                            : 3];
  }

  // The CFA is this register plus this offset. The register is -1 if the CFA is an expression.
  std::int64_t base = -1;
  std::int64_t offset = 0;
  std::array<std::int64_t, 4> rules{};
};

// Runs the instructions of a CIE and an FDE, as far as the row for one address.
class row_finder {
 public:
  // Leaves that row in `row`. `entry` is the FDE. Returns false if it uses an unsupported feature.
  bool find(const char* entry, std::uintptr_t offset_in_function) noexcept {
    byte_reader own = contents_of(entry);
    byte_reader common = contents_of(entry + 4 - own.fixed(4));
    common.take(4);
    const std::uint64_t version = common.fixed(1);
    const std::string_view augmentation = detail::take_until(common.rest, '\0');
    // Accept only what compilers emit for ordinary functions: these augmentations (a signal frame
    // has an 'S'), a version of up to 3, a code alignment factor of 1, a data alignment factor of
    // -8, and as the last byte of augmentation data, an encoding with 4-byte addresses.
    if (augmentation != "zR" && augmentation != "zPLR" && augmentation != "zPR") return false;
    if (version > 3 || number(common) != 1 || number(common, true) != -8 ||
        number(common) != table_row::return_address)
      return false;
    const std::string_view data = common.take_block().rest;
    if (data.empty() || (data.back() & 7) != 3) return false;
    own.take(8);
    own.take_block();
    call_ = offset_in_function;
    if (!run(common)) return false;
    initial_ = row;
    return run(own);
  }

  table_row row;

 private:
  bool run(byte_reader code) noexcept {
    while (!code.rest.empty() && row_start_ <= call_) {
      if (!step(code)) return false;
    }
    return true;
  }

  void save(std::int64_t column, std::int64_t words_below) noexcept {
    row.rule_of(column) = words_below > 0 ? -8 * words_below : table_row::elsewhere;
  }

  bool remember_state() noexcept {
    if (depth_ == remembered_.size()) return false;
    remembered_[depth_++] = row;
    return true;
  }

  bool restore_state() noexcept {
    if (depth_ == 0) return false;
    row = remembered_[--depth_];
    return true;
  }

  // Carries out one instruction. Returns false if it is not supported.
  bool step(byte_reader& code) noexcept {
    const std::uint64_t operation = code.fixed(1);
    const std::uint8_t operand = operation & 0x3FU;
    constexpr std::string_view with_a_column = "\x05\x06\x07\x08\x09\x0C\x0D\x10\x11\x14\x15\x16";
    const bool names_a_column =
        with_a_column.find(static_cast<char>(operation)) != std::string_view::npos;
    const std::int64_t column = names_a_column ? number(code) : operand;
    // clang-format off
    switch (operation < 0x40 ? operation : operation & 0xC0U) {
      case 0x00: break;                                                    // nop
      case 0x40: row_start_ += operand; break;                             // advance_loc
      case 0x02: row_start_ += code.fixed(1); break;                       // advance_loc1
      case 0x03: row_start_ += code.fixed(2); break;                       // advance_loc2
      case 0x04: row_start_ += code.fixed(4); break;                       // advance_loc4
      case 0x80: case 0x05: save(column, number(code)); break;             // offset
      case 0x11: save(column, number(code, true)); break;                  // offset_extended_sf
      case 0xC0: case 0x06: row.rule_of(column) = initial_.rule_of(column); break;  // restore
      case 0x07: row.rule_of(column) = table_row::undefined; break;        // undefined
      case 0x08: row.rule_of(column) = table_row::unsaved; break;          // same_value
      case 0x09: case 0x14: case 0x15: number(code); save(column, 0); break;  // register, val_offset
      case 0x10: case 0x16: code.take_block(); save(column, 0); break;     // expression
      case 0x0C: row.base = column; row.offset = number(code); break;      // def_cfa
      case 0x0D: row.base = column; break;                                 // def_cfa_register
      case 0x0E: row.offset = number(code); break;                         // def_cfa_offset
      case 0x0F: code.take_block(); row.base = -1; break;                  // def_cfa_expression
      case 0x2E: number(code); break;                                      // GNU_args_size
      case 0x0A: return remember_state();
      case 0x0B: return restore_state();
      default: return false;
    }
    // clang-format on
    return true;
  }

  // The address that is sought, and the one where the current row begins. Both are offsets from the
  // start of the function.
  std::uint64_t call_ = 0;
  std::uint64_t row_start_ = 0;
  // The row after the CIE's instructions, which DW_CFA_restore goes back to.
  table_row initial_;
  // The stack of DW_CFA_remember_state.
  std::array<table_row, 4> remembered_;
  std::size_t depth_ = 0;
};

}  // namespace

void find_frame_layout(std::uintptr_t address, unwind_rule& rule) noexcept {
  // This is libgcc's dwarf_eh_bases, whose last member is the start of the function.
  std::array<std::uintptr_t, 3> bases{};
  const char* entry = _Unwind_Find_FDE(address - 1, bases.data());
  if (entry == nullptr) rule.layout = unwind_rule::no_table;
  row_finder finder;
  if (entry == nullptr || !finder.find(entry, address - 1 - bases[2])) return;
  table_row& row = finder.row;
  const auto frame = static_cast<std::uint64_t>(row.offset);
  const auto saved = static_cast<std::uint64_t>(-row.rule_of(table_row::frame_pointer));
  rule.cfa_offset_words = frame / 8 % (1U << 17U);
  rule.saved_frame_pointer_words = saved / 8 % (1U << 4U);
  const bool is_usual = row.rule_of(table_row::return_address) == -8 &&
                        row.rule_of(table_row::stack_pointer) == table_row::unsaved &&
                        rule.cfa_offset_words * 8U == frame &&
                        rule.saved_frame_pointer_words * 8U == saved;
  if (row.rule_of(table_row::return_address) == table_row::undefined)
    rule.layout = unwind_rule::outermost;
  if (is_usual && row.base == table_row::stack_pointer)
    rule.layout = unwind_rule::from_stack_pointer;
  if (is_usual && row.base == table_row::frame_pointer)
    rule.layout = unwind_rule::from_frame_pointer;
}

}  // namespace hardcap::tool

#endif
