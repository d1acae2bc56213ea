// Walks the DIEs of each compilation unit to find its functions and their inlined instances.
#include "debug_info.hpp"

#include <dwarf.h>

#include <algorithm>
#include <filesystem>
#include <utility>

#include "tool/common/code_ranges.hpp"

namespace hardcap::tool {
namespace {

constexpr std::size_t no_function = SIZE_MAX;

// Returns zero if the DIE has no such attribute.
Dwarf_Word number_attribute(Dwarf_Die die, unsigned attribute) {
  Dwarf_Attribute found;
  Dwarf_Word number = 0;
  return dwarf_formudata(dwarf_attr(&die, attribute, &found), &number) == 0 ? number : 0;
}

bool may_hold_functions(int tag) {
  return tag == DW_TAG_namespace || tag == DW_TAG_class_type || tag == DW_TAG_structure_type ||
         tag == DW_TAG_union_type || tag == DW_TAG_module || tag == DW_TAG_lexical_block;
}

// Returns the path at an index in the unit's list of files, or an empty string if there is none.
std::string file_of(Dwarf_Die unit, Dwarf_Word position) {
  Dwarf_Files* files = nullptr;
  dwarf_getsrcfiles(&unit, &files, nullptr);
  const char* file = dwarf_filesrc(files, position, nullptr, nullptr);
  if (file == nullptr) return {};
  const char* directory = string_attribute(unit, DW_AT_comp_dir);
  return (std::filesystem::path{directory != nullptr ? directory : ""} / file).lexically_normal();
}

}  // namespace

debug_info::debug_info(Dwarf* dwarf) : file_{dwarf_getelf(dwarf)} {
  unit next{};
  std::uint8_t type = 0;
  for (Dwarf_CU* each = nullptr;
       dwarf_get_units(dwarf, each, &each, nullptr, &type, &next.root, &next.full_unit) == 0;) {
    const bool lacks_dwo_file = type == DW_UT_skeleton && next.full_unit.addr == nullptr;
    has_missing_dwo_files_ = has_missing_dwo_files_ || lacks_dwo_file;
    if (type != DW_UT_skeleton || lacks_dwo_file) next.full_unit = next.root;
    for (const code_range range : ranges_of(next.root)) {
      unit_ranges_.try_emplace(range.end, range.begin, units_.size());
      if (!lacks_dwo_file) code_with_debug_info_.push_back(range);
    }
    if (type == DW_UT_skeleton) skeletons_[next.full_unit.cu] = next.root;
    units_.push_back(next);
  }
  sort_and_merge(code_with_debug_info_);
}

// Returns a DIE's address ranges, except those of a function that the linker has dropped. The
// linker points these at an address where there is no code.
std::vector<code_range> debug_info::ranges_of(Dwarf_Die die) const {
  std::vector<code_range> ranges;
  Dwarf_Addr base = 0;
  code_range range{};
  for (std::ptrdiff_t next = 0;
       (next = dwarf_ranges(&die, next, &base, &range.begin, &range.end)) > 0;) {
    if (range.begin < range.end && file_.is_code(range.begin)) ranges.push_back(range);
  }
  return ranges;
}

debug_info::unit* debug_info::unit_at(std::uint64_t address) {
  const auto range = unit_ranges_.upper_bound(address);
  if (range == unit_ranges_.end() || range->second.first > address) return nullptr;
  unit& found_unit = units_[range->second.second];
  if (!found_unit.lines) found_unit.lines = std::make_shared<line_table>(found_unit.root, file_);
  return &found_unit;
}

void debug_info::read(unit& target) {
  if (!std::exchange(target.is_read, true)) read_children(target.full_unit, target, no_function);
}

void debug_info::read_children(Dwarf_Die parent, unit& target, std::size_t function) {
  Dwarf_Die child;
  for (int status = dwarf_child(&parent, &child); status == 0;
       status = dwarf_siblingof(&child, &child)) {
    const int tag = dwarf_tag(&child);
    const std::size_t position = target.instances.size();
    if (tag == DW_TAG_subprogram && dwarf_hasattr(&child, DW_AT_declaration) == 0) {
      target.instances.push_back({child, ranges_of(child), position});
      read_children(child, target, target.instances.back().ranges.empty() ? no_function : position);
    } else if (tag == DW_TAG_inlined_subroutine && function != no_function) {
      target.instances.push_back({child, ranges_of(child), function});
      read_children(child, target, position);
    } else if (may_hold_functions(tag)) {
      read_children(child, target, tag == DW_TAG_lexical_block ? function : no_function);
    }
  }
}

void debug_info::for_each_instance(const visitor& visit) {
  for (unit& each : units_) {
    read(each);
    for (const function_instance& instance : each.instances) {
      const function_instance* body = &instance;
      while (body != &each.instances[body->inlined_into])
        body = &each.instances[body->inlined_into];
      visit(instance, *body);
    }
  }
}

// This does by hand what dwarf_decl_file() does, because that function aborts on a split unit.
std::string debug_info::file_defining(Dwarf_Die function) const {
  Dwarf_Attribute found;
  Dwarf_Word position = 0;
  Dwarf_Die root;
  if (dwarf_formudata(dwarf_attr_integrate(&function, DW_AT_decl_file, &found), &position) != 0 ||
      dwarf_cu_die(found.cu, &root, nullptr, nullptr, nullptr, nullptr, nullptr, nullptr) ==
          nullptr) {
    return {};
  }
  const auto skeleton = skeletons_.find(found.cu);
  return file_of(skeleton != skeletons_.end() ? skeleton->second : root, position);
}

bool debug_info::is_merged(std::uint64_t address) {
  const unit* found_unit = unit_at(address);
  return found_unit != nullptr && found_unit->lines->is_merged(address);
}

std::vector<const debug_info::function_instance*> debug_info::instances_at(std::uint64_t address) {
  unit* found_unit = unit_at(address);
  if (found_unit == nullptr) return {};
  read(*found_unit);
  const auto& instances = found_unit->instances;
  const auto innermost = std::find_if(instances.rbegin(), instances.rend(), [=](const auto& each) {
    return contains(each.ranges, address);
  });
  if (innermost == instances.rend()) return {};
  std::vector<const function_instance*> chain{&*innermost};
  while (chain.back() != &instances[chain.back()->inlined_into])
    chain.push_back(&instances[chain.back()->inlined_into]);
  return chain;
}

std::vector<frame> debug_info::frames_at(std::uint64_t address) {
  unit* found_unit = unit_at(address);
  if (found_unit == nullptr) return {};
  frame next;
  const auto set_location = [&](Dwarf_Word file, Dwarf_Word line, Dwarf_Word column) {
    next.column = static_cast<unsigned>(column);
    next.file = file_of(found_unit->root, file);
    next.line = next.file.empty() ? 0 : static_cast<unsigned>(line);
  };
  if (const line_table::row* row = found_unit->lines->find(address))
    set_location(row->file, row->line, row->column);
  const std::vector<const function_instance*> chain = instances_at(address);
  if (chain.empty()) return {next};
  std::vector<frame> frames;
  for (const function_instance* instance : chain) {
    const die_name& name = name_of(instance->die);
    next.is_inlined = instance != chain.back();
    // An out-of-line function has a symbol, which says more than an unqualified name. Leave the
    // name empty, so that the caller uses the symbol.
    next.function = name.is_unqualified && !next.is_inlined ? "" : name.display;
    frames.push_back(next);
    // The location of the next frame out is the call site of this inlined instance.
    set_location(number_attribute(instance->die, DW_AT_call_file),
                 number_attribute(instance->die, DW_AT_call_line),
                 number_attribute(instance->die, DW_AT_call_column));
  }
  return frames;
}

}  // namespace hardcap::tool
