#include "debug_info.hpp"

#include <dwarf.h>

#include <algorithm>
#include <filesystem>
#include <utility>

#include "tool/common/code_ranges.hpp"

namespace hardcap::tool {
namespace {

constexpr std::size_t no_function = SIZE_MAX;

Dwarf_Word number_of(Dwarf_Die entry, unsigned attribute) {
  Dwarf_Attribute found;
  Dwarf_Word number = 0;
  return dwarf_formudata(dwarf_attr(&entry, attribute, &found), &number) == 0 ? number : 0;
}

bool may_hold_functions(int tag) {
  return tag == DW_TAG_namespace || tag == DW_TAG_class_type || tag == DW_TAG_structure_type ||
         tag == DW_TAG_union_type || tag == DW_TAG_module || tag == DW_TAG_lexical_block;
}

// Empty if the unit has no such file.
std::string file_of(Dwarf_Die unit, Dwarf_Word position) {
  Dwarf_Files* files = nullptr;
  dwarf_getsrcfiles(&unit, &files, nullptr);
  const char* file = dwarf_filesrc(files, position, nullptr, nullptr);
  if (file == nullptr) return {};
  const char* directory = text_of(unit, DW_AT_comp_dir);
  return (std::filesystem::path{directory != nullptr ? directory : ""} / file).lexically_normal();
}

}  // namespace

debug_info::debug_info(Dwarf* dwarf) : file_{dwarf_getelf(dwarf)} {
  unit next{};
  std::uint8_t type = 0;
  for (Dwarf_CU* each = nullptr;
       dwarf_get_units(dwarf, each, &each, nullptr, &type, &next.root, &next.contents) == 0;) {
    const bool is_lost = type == DW_UT_skeleton && next.contents.addr == nullptr;
    has_lost_units_ = has_lost_units_ || is_lost;
    if (type != DW_UT_skeleton || is_lost) next.contents = next.root;
    for (const code_range range : ranges_of(next.root)) {
      unit_ranges_.try_emplace(range.end, range.begin, units_.size());
      if (!is_lost) described_.push_back(range);
    }
    if (type == DW_UT_skeleton) skeletons_[next.contents.cu] = next.root;
    units_.push_back(next);
  }
  sort_and_merge(described_);
}

// The linker leaves the ranges of a dropped function at an address that has no code.
std::vector<code_range> debug_info::ranges_of(Dwarf_Die entry) const {
  std::vector<code_range> ranges;
  Dwarf_Addr base = 0;
  code_range range{};
  for (std::ptrdiff_t next = 0;
       (next = dwarf_ranges(&entry, next, &base, &range.begin, &range.end)) > 0;) {
    if (range.begin < range.end && file_.is_code(range.begin)) ranges.push_back(range);
  }
  return ranges;
}

debug_info::unit* debug_info::unit_at(std::uint64_t address) {
  const auto range = unit_ranges_.upper_bound(address);
  if (range == unit_ranges_.end() || range->second.first > address) return nullptr;
  unit& covering = units_[range->second.second];
  if (!covering.lines) covering.lines = std::make_shared<line_table>(covering.root, file_);
  return &covering;
}

void debug_info::read(unit& from) {
  if (!std::exchange(from.is_read, true)) read_children(from.contents, from, no_function);
}

void debug_info::read_children(Dwarf_Die parent, unit& from, std::size_t function) {
  Dwarf_Die child;
  for (int status = dwarf_child(&parent, &child); status == 0;
       status = dwarf_siblingof(&child, &child)) {
    const int tag = dwarf_tag(&child);
    const std::size_t position = from.functions.size();
    if (tag == DW_TAG_subprogram && dwarf_hasattr(&child, DW_AT_declaration) == 0) {
      from.functions.push_back({child, ranges_of(child), position});
      read_children(child, from, from.functions.back().ranges.empty() ? no_function : position);
    } else if (tag == DW_TAG_inlined_subroutine && function != no_function) {
      from.functions.push_back({child, ranges_of(child), function});
      read_children(child, from, position);
    } else if (may_hold_functions(tag)) {
      read_children(child, from, tag == DW_TAG_lexical_block ? function : no_function);
    }
  }
}

void debug_info::for_each_function(const visitor& visit) {
  for (unit& each : units_) {
    read(each);
    for (const function_code& code : each.functions) {
      const function_code* body = &code;
      while (body != &each.functions[body->outer]) body = &each.functions[body->outer];
      visit(code, *body);
    }
  }
}

// dwarf_decl_file() aborts on a split unit.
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
  const unit* covering = unit_at(address);
  return covering != nullptr && covering->lines->is_merged(address);
}

std::vector<const debug_info::function_code*> debug_info::functions_at(std::uint64_t address) {
  unit* covering = unit_at(address);
  if (covering == nullptr) return {};
  read(*covering);
  const auto& functions = covering->functions;
  const auto innermost = std::find_if(functions.rbegin(), functions.rend(), [=](const auto& each) {
    return contains(each.ranges, address);
  });
  if (innermost == functions.rend()) return {};
  std::vector<const function_code*> chain{&*innermost};
  while (chain.back() != &functions[chain.back()->outer])
    chain.push_back(&functions[chain.back()->outer]);
  return chain;
}

std::vector<frame> debug_info::frames_at(std::uint64_t address) {
  unit* covering = unit_at(address);
  if (covering == nullptr) return {};
  frame next;
  const auto place = [&](Dwarf_Word file, Dwarf_Word line, Dwarf_Word column) {
    next.column = static_cast<unsigned>(column);
    next.file = file_of(covering->root, file);
    next.line = next.file.empty() ? 0 : static_cast<unsigned>(line);
  };
  if (const line_table::row* row = covering->lines->find(address))
    place(row->file, row->line, row->column);
  const std::vector<const function_code*> chain = functions_at(address);
  if (chain.empty()) return {next};
  std::vector<frame> frames;
  for (const function_code* code : chain) {
    const entry_name& name = name_of(code->entry);
    next.is_inlined = code != chain.back();
    // The symbol table knows more than a partial name.
    next.function = name.is_partial && !next.is_inlined ? "" : name.shown;
    frames.push_back(next);
    place(number_of(code->entry, DW_AT_call_file), number_of(code->entry, DW_AT_call_line),
          number_of(code->entry, DW_AT_call_column));
  }
  return frames;
}

}  // namespace hardcap::tool
