// A module's DWARF, read with libdw, a unit at a time.
#pragma once

#include <functional>
#include <map>
#include <memory>

#include "entry_names.hpp"
#include "frame.hpp"
#include "line_table.hpp"
#include "sections.hpp"

namespace hardcap::tool {

class debug_info {
 public:
  // A function's code in one place: its own body, or a copy inlined into another.
  struct function_code {
    Dwarf_Die entry;
    // Empty for a definition without a body of its own: one that was inlined, folded or dropped.
    std::vector<code_range> ranges;
    // The position of the one that it is inlined into, or its own.
    std::size_t outer;
  };
  // `body` is `code` itself, or the outermost function that it is inlined into.
  using visitor = std::function<void(const function_code& code, const function_code& body)>;

  explicit debug_info(Dwarf* dwarf);

  // Both innermost first, and empty if no unit covers the address. A frame may be left unnamed.
  std::vector<frame> frames_at(std::uint64_t address);
  std::vector<const function_code*> functions_at(std::uint64_t address);
  // Whether the compiler says that the instruction there stems from several lines.
  bool is_merged(std::uint64_t address);

  void for_each_function(const visitor& visit);
  const entry_name& name_of(Dwarf_Die function) { return names_.of(function); }
  // Empty if it is not known.
  std::string file_defining(Dwarf_Die function) const;

  // The code whose inlined functions are known. That of a unit with a lost .dwo file is not.
  const std::vector<code_range>& described_code() const noexcept { return described_; }
  bool has_lost_units() const noexcept { return has_lost_units_; }

 private:
  struct unit {
    // With split DWARF, the lines belong to the first and the entries to the second.
    Dwarf_Die root;
    Dwarf_Die contents;
    std::shared_ptr<const line_table> lines;
    bool is_read = false;
    // Each comes after the one that it is inlined into.
    std::vector<function_code> functions;
  };

  std::vector<code_range> ranges_of(Dwarf_Die entry) const;
  unit* unit_at(std::uint64_t address);
  void read(unit& from);
  void read_children(Dwarf_Die parent, unit& from, std::size_t function);

  sections file_;
  std::vector<unit> units_;
  // By the end of each range: its beginning and its unit. Clang writes no table of this.
  std::map<std::uint64_t, std::pair<std::uint64_t, std::size_t>> unit_ranges_;
  std::map<const Dwarf_CU*, Dwarf_Die> skeletons_;
  std::vector<code_range> described_;
  bool has_lost_units_ = false;
  entry_names names_;
};

}  // namespace hardcap::tool
