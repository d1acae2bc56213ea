// A module's DWARF, read with libdw, a unit at a time.
#pragma once

#include <elfutils/libdw.h>

#include <functional>
#include <map>
#include <unordered_map>

#include "frame.hpp"
#include "tool/common/protocol.hpp"

namespace hardcap::tool {

class debug_info {
 public:
  // A function's code in one place: its own body, or a copy inlined into another.
  struct function_code {
    Dwarf_Die entry;
    std::vector<code_range> ranges;
    // The position of the one that it is inlined into, or its own.
    std::size_t outer;
    // With those of the functions that are inlined into it.
    std::vector<Dwarf_Die> tail_calls;
  };

  explicit debug_info(Dwarf* dwarf);

  // Innermost first; empty if no unit covers the address. A function may be left unnamed.
  std::vector<frame> frames_at(std::uint64_t address);

  void for_each_function(
      const std::function<void(const function_code& code, bool is_inlined)>& visit);
  // With its namespaces and classes.
  const std::string& name_of(Dwarf_Die function);
  // Empty if the call goes through a pointer.
  std::string callee_of(Dwarf_Die call);

 private:
  struct unit {
    // With split DWARF, the lines belong to the first and the entries to the second.
    Dwarf_Die root;
    Dwarf_Die contents;
    bool is_read = false;
    // Each comes after the one that it is inlined into.
    std::vector<function_code> functions;
  };

  void read(unit& from);
  void read_children(Dwarf_Die parent, unit& from, std::size_t function);
  std::string scope_of(Dwarf_Die declaration);

  std::vector<unit> units_;
  // By the end of each range: its beginning and its unit. Clang writes no table of this.
  std::map<std::uint64_t, std::pair<std::uint64_t, std::size_t>> unit_ranges_;
  std::unordered_map<const Dwarf_CU*, std::size_t> unit_positions_;
  // libdw cannot go up from an entry. Both maps are by an entry's address.
  std::unordered_map<const void*, Dwarf_Die> parents_;
  std::unordered_map<const void*, std::string> names_;
};

}  // namespace hardcap::tool
