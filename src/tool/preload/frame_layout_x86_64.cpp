// Reads a frame's layout from its unwind table. The entries are those of the Linux Standard Base
// ("Exception Frames"), and the instructions those of DWARF 5, section 6.4.2.
#if defined(__x86_64__)

#include <array>
#include <cstring>
#include <string_view>

#include "frame_layout.hpp"

// NOLINTNEXTLINE(bugprone-reserved-identifier): the name in the Linux Standard Base.
extern "C" const unsigned char* _Unwind_Find_FDE(std::uintptr_t call, void* bases);

namespace hardcap::tool {
namespace {

struct table_cursor {
  template <class T>
  T fixed() noexcept {
    T value{};
    std::memcpy(&value, next, sizeof value);
    next += sizeof value;
    return value;
  }

  // LEB128.
  std::int64_t number(bool is_signed = false) noexcept {
    std::uint64_t value = 0;
    unsigned shift = 0;
    for (bool has_more = true; has_more; shift += 7) {
      has_more = *next >= 0x80;
      value |= std::uint64_t{*next++ & 0x7FU} << shift % 64;
    }
    if (is_signed && shift < 64 && (next[-1] & 0x40U) != 0) value |= UINT64_MAX << shift;
    return static_cast<std::int64_t>(value);
  }

  void skip_block() noexcept {
    const std::int64_t bytes = number();
    next += bytes;
  }

  const unsigned char* next;
};

// One row of the table, for the registers that a step needs. They have their DWARF numbers.
struct table_row {
  enum column : std::int64_t { frame_pointer = 6, stack_pointer = 7, return_address = 16 };
  // Any other rule is an offset from the caller's frame, which is negative.
  enum : std::int64_t { unsaved = 0, undefined = 1, elsewhere = 2 };

  std::int64_t& rule_of(std::int64_t number) noexcept {
    return rules[number == frame_pointer    ? 0
                 : number == stack_pointer  ? 1
                 : number == return_address ? 2
                                            : 3];
  }

  // The caller's frame lies at this register plus this offset.
  std::int64_t base = -1;
  std::int64_t offset = 0;
  std::array<std::int64_t, 4> rules{};
};

class row_finder {
 public:
  // False if the table says something that no frame_rule can.
  bool find(const unsigned char* entry, std::uintptr_t offset_in_function) noexcept {
    table_cursor own{entry + 4};
    const unsigned char* const common_entry = entry + 4 - own.fixed<std::uint32_t>();
    const std::string_view augmentation = reinterpret_cast<const char*>(common_entry + 9);
    // 'S' is a signal's frame. Compilers give all others these letters, version 1 or 3, code in
    // bytes, words that grow downwards, and as the last datum the form of 4-byte addresses.
    if (augmentation != "zR" && augmentation != "zPLR" && augmentation != "zPR") return false;
    table_cursor common{common_entry + 10 + augmentation.size()};
    if (common_entry[8] > 3 || common.number() != 1 || common.number(true) != -8 ||
        common.number() != table_row::return_address) {
      return false;
    }
    common.skip_block();
    if ((common.next[-1] & 7U) != 3) return false;
    own.next += 8;
    own.skip_block();
    bytes_left_ = static_cast<std::int64_t>(offset_in_function);
    if (!run(common, common_entry)) return false;
    initial_ = row;
    return run(own, entry);
  }

  table_row row;

 private:
  bool run(table_cursor code, const unsigned char* entry) noexcept {
    const unsigned char* const end = entry + 4 + table_cursor{entry}.fixed<std::uint32_t>();
    while (code.next < end && bytes_left_ >= 0) {
      if (!step(code)) return false;
    }
    return true;
  }

  void save(std::int64_t column, std::int64_t words_below) noexcept {
    row.rule_of(column) = words_below > 0 ? -8 * words_below : table_row::elsewhere;
  }

  bool remember_state() noexcept {
    if (depth_ == kept_.size()) return false;
    kept_[depth_++] = row;
    return true;
  }

  bool restore_state() noexcept {
    if (depth_ == 0) return false;
    row = kept_[--depth_];
    return true;
  }

  bool step(table_cursor& code) noexcept {
    const unsigned operation = *code.next++;
    const std::int64_t operand = operation & 0x3FU;
    constexpr std::string_view with_a_column = "\x05\x06\x07\x08\x09\x0C\x0D\x10\x11\x14\x15\x16";
    const bool names_a_column =
        with_a_column.find(static_cast<char>(operation)) != std::string_view::npos;
    const std::int64_t column = names_a_column ? code.number() : operand;
    // clang-format off
    switch (operation < 0x40 ? operation : operation & 0xC0U) {
      case 0x00: break;                                                    // nop
      case 0x40: bytes_left_ -= operand; break;                            // advance_loc
      case 0x02: bytes_left_ -= code.fixed<std::uint8_t>(); break;         // advance_loc1
      case 0x03: bytes_left_ -= code.fixed<std::uint16_t>(); break;        // advance_loc2
      case 0x04: bytes_left_ -= code.fixed<std::uint32_t>(); break;        // advance_loc4
      case 0x80: case 0x05: save(column, code.number()); break;            // offset
      case 0x11: save(column, code.number(true)); break;                   // offset_extended_sf
      case 0xC0: case 0x06: row.rule_of(column) = initial_.rule_of(column); break;  // restore
      case 0x07: row.rule_of(column) = table_row::undefined; break;        // undefined
      case 0x08: row.rule_of(column) = table_row::unsaved; break;          // same_value
      case 0x09: case 0x14: case 0x15: code.number(); save(column, 0); break;  // register, val_offset
      case 0x10: case 0x16: code.skip_block(); save(column, 0); break;     // expression
      case 0x0C: row.base = column; row.offset = code.number(); break;     // def_cfa
      case 0x0D: row.base = column; break;                                 // def_cfa_register
      case 0x0E: row.offset = code.number(); break;                        // def_cfa_offset
      case 0x0F: code.skip_block(); row.base = -1; break;                  // def_cfa_expression
      case 0x2E: code.number(); break;                                     // GNU_args_size
      case 0x0A: return remember_state();
      case 0x0B: return restore_state();
      default: return false;
    }
    // clang-format on
    return true;
  }

  // From the row's address to the call.
  std::int64_t bytes_left_ = 0;
  table_row initial_;
  std::array<table_row, 4> kept_;
  std::size_t depth_ = 0;
};

}  // namespace

void learn_layout(std::uintptr_t address, frame_rule& rule) noexcept {
  // The last is the function's start.
  std::array<std::uintptr_t, 3> bases{};
  const unsigned char* entry = _Unwind_Find_FDE(address - 1, bases.data());
  if (entry == nullptr) rule.how = frame_rule::no_table;
  row_finder finder;
  if (entry == nullptr || !finder.find(entry, address - 1 - bases[2])) return;
  table_row& row = finder.row;
  const auto frame = static_cast<std::uint64_t>(row.offset);
  const auto saved = static_cast<std::uint64_t>(-row.rule_of(table_row::frame_pointer));
  rule.frame_words = frame / 8 % (1U << 17U);
  rule.saved_pointer_words = saved / 8 % (1U << 4U);
  const bool is_usual = row.rule_of(table_row::return_address) == -8 &&
                        row.rule_of(table_row::stack_pointer) == table_row::unsaved &&
                        rule.frame_words * 8U == frame && rule.saved_pointer_words * 8U == saved;
  if (row.rule_of(table_row::return_address) == table_row::undefined)
    rule.how = frame_rule::outermost;
  if (is_usual && row.base == table_row::stack_pointer) rule.how = frame_rule::from_stack_pointer;
  if (is_usual && row.base == table_row::frame_pointer) rule.how = frame_rule::from_frame_pointer;
}

}  // namespace hardcap::tool

#endif
