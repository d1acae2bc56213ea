// A module's DWARF, read with libdw. It tells which functions and source lines an address belongs
// to, and where each function's code is, inlined or not.
//
// DWARF has a tree of DIEs (debugging information entries) for each compilation unit. The whole can
// be very large, so a unit's DIEs and its line table are read only when they are first needed.
#pragma once

#include <functional>
#include <map>
#include <memory>

#include "die_names.hpp"
#include "frame.hpp"
#include "line_table.hpp"
#include "sections.hpp"

namespace hardcap::tool {

class debug_info {
 public:
  // One occurrence of a function: either its out-of-line body, or an inlined instance, which is a
  // copy of it inside another function.
  struct function_instance {
    Dwarf_Die die;
    // The instance's code. It is empty for a definition with no out-of-line body, because the
    // function was always inlined, was folded into an identical one, or was dropped by the linker.
    std::vector<code_range> ranges;
    // The index, among the unit's instances, of the one that this is inlined into. An instance that
    // is not inlined has its own index here.
    std::size_t inlined_into;
  };
  // `body` is the out-of-line function that contains `instance`. If `instance` is not inlined, they
  // are the same object.
  using visitor =
      std::function<void(const function_instance& instance, const function_instance& body)>;

  explicit debug_info(Dwarf* dwarf);

  // Returns the frames at an address, innermost first, or none if no unit contains it. The last
  // frame may lack a function name, which the caller then takes from the symbol table.
  std::vector<frame> frames_at(std::uint64_t address);
  // Returns the instances that contain an address, from the innermost inlined one to the
  // out-of-line body. There are none if no DIE describes the address.
  std::vector<const function_instance*> instances_at(std::uint64_t address);
  // Whether the line table shows that the instruction was merged from several source locations.
  bool is_merged(std::uint64_t address);

  // Visits every instance in the module, each before those that are inlined into it.
  void for_each_instance(const visitor& visit);
  const die_name& name_of(Dwarf_Die function) { return names_.of(function); }
  // Returns the path of the source file that defines a function, or an empty string if it is not
  // known.
  std::string file_defining(Dwarf_Die function) const;

  // The code in which we can tell what is inlined, as sorted and merged ranges. With split DWARF,
  // that leaves out each unit whose .dwo file is missing.
  const std::vector<code_range>& code_with_debug_info() const noexcept {
    return code_with_debug_info_;
  }
  bool has_missing_dwo_files() const noexcept { return has_missing_dwo_files_; }

 private:
  struct unit {
    // The unit's root DIE in the module, which leads to its line table and its address ranges.
    Dwarf_Die root;
    // The root DIE that has the functions beneath it. With split DWARF it lies in the .dwo file,
    // and `root` is only a skeleton. Otherwise it equals `root`.
    Dwarf_Die full_unit;
    // Null until an address in this unit is looked up.
    std::shared_ptr<const line_table> lines;
    // Whether `instances` has been filled.
    bool is_read = false;
    // Each instance comes after the one that it is inlined into.
    std::vector<function_instance> instances;
  };

  std::vector<code_range> ranges_of(Dwarf_Die die) const;
  // Returns the unit that contains an address, with its line table loaded, or null.
  unit* unit_at(std::uint64_t address);
  void read(unit& target);
  // Appends the instances beneath `parent` to `target`. `function` is the index of the instance
  // that encloses them, or no_function.
  void read_children(Dwarf_Die parent, unit& target, std::size_t function);

  sections file_;
  std::vector<unit> units_;
  // Maps the end of each unit's address range to its beginning and the unit's index. It stands in
  // for .debug_aranges, which Clang does not write.
  std::map<std::uint64_t, std::pair<std::uint64_t, std::size_t>> unit_ranges_;
  // Maps each split unit to its skeleton, which has the list of its source files.
  std::map<const Dwarf_CU*, Dwarf_Die> skeletons_;
  std::vector<code_range> code_with_debug_info_;
  bool has_missing_dwo_files_ = false;
  die_names names_;
};

}  // namespace hardcap::tool
