#include "debug_info.hpp"

#include <dwarf.h>

#include <algorithm>
#include <filesystem>
#include <utility>

namespace hardcap::tool {
namespace {

constexpr std::size_t no_function = SIZE_MAX;

// The linker leaves the ranges of a discarded function at address 0 or 1.
std::vector<code_range> ranges_of(Dwarf_Die entry) {
  std::vector<code_range> ranges;
  Dwarf_Addr base = 0;
  code_range range{};
  for (std::ptrdiff_t next = 0;
       (next = dwarf_ranges(&entry, next, &base, &range.begin, &range.end)) > 0;) {
    if (range.begin > 1 && range.begin < range.end) ranges.push_back(range);
  }
  return ranges;
}

const char* text_of(Dwarf_Die entry, unsigned attribute) {
  Dwarf_Attribute found;
  return dwarf_formstring(dwarf_attr_integrate(&entry, attribute, &found));
}

Dwarf_Word number_of(Dwarf_Die entry, unsigned attribute) {
  Dwarf_Attribute found;
  Dwarf_Word number = 0;
  return dwarf_formudata(dwarf_attr(&entry, attribute, &found), &number) == 0 ? number : 0;
}

bool follow(Dwarf_Die& entry, unsigned attribute) {
  Dwarf_Attribute found;
  Dwarf_Die target;
  if (dwarf_formref_die(dwarf_attr(&entry, attribute, &found), &target) == nullptr) return false;
  entry = target;
  return true;
}

// The bound is for damaged files.
Dwarf_Die declaration_of(Dwarf_Die entry) {
  for (int step = 0; step < 16; ++step) {
    if (!follow(entry, DW_AT_abstract_origin) && !follow(entry, DW_AT_specification)) break;
  }
  return entry;
}

bool is_scope(int tag) {
  return tag == DW_TAG_namespace || tag == DW_TAG_class_type || tag == DW_TAG_structure_type ||
         tag == DW_TAG_union_type || tag == DW_TAG_subprogram || tag == DW_TAG_lexical_block;
}

bool is_tail_call(Dwarf_Die& entry, int tag) {
  return (tag == DW_TAG_call_site || tag == DW_TAG_GNU_call_site) &&
         (dwarf_hasattr(&entry, DW_AT_call_tail_call) != 0 ||
          dwarf_hasattr(&entry, DW_AT_GNU_tail_call) != 0);
}

std::string full_path(Dwarf_Die unit, const char* file) {
  if (file == nullptr) return {};
  const char* directory = text_of(unit, DW_AT_comp_dir);
  return (std::filesystem::path{directory != nullptr ? directory : ""} / file).lexically_normal();
}

}  // namespace

debug_info::debug_info(Dwarf* dwarf) {
  unit next{};
  std::uint8_t type = 0;
  for (Dwarf_CU* each = nullptr;
       dwarf_get_units(dwarf, each, &each, nullptr, &type, &next.root, &next.contents) == 0;) {
    if (type != DW_UT_skeleton || next.contents.addr == nullptr) next.contents = next.root;
    for (const code_range range : ranges_of(next.root)) {
      unit_ranges_.try_emplace(range.end, range.begin, units_.size());
    }
    unit_positions_[next.contents.cu] = units_.size();
    units_.push_back(next);
  }
}

void debug_info::read(unit& from) {
  if (!std::exchange(from.is_read, true)) read_children(from.contents, from, no_function);
}

void debug_info::read_children(Dwarf_Die parent, unit& from, std::size_t function) {
  Dwarf_Die child;
  for (int status = dwarf_child(&parent, &child); status == 0;
       status = dwarf_siblingof(&child, &child)) {
    const int tag = dwarf_tag(&child);
    const bool is_inlined = tag == DW_TAG_inlined_subroutine;
    for (std::size_t at = is_tail_call(child, tag) ? function : no_function; at != no_function;) {
      function_code& caller = from.functions[at];
      caller.tail_calls.push_back(child);
      at = caller.outer != at ? caller.outer : no_function;
    }
    if (!is_inlined && !is_scope(tag)) continue;
    // A linkage name says all that the parents would.
    const bool is_function = is_inlined || tag == DW_TAG_subprogram;
    if (!is_inlined && (!is_function || dwarf_hasattr(&child, DW_AT_linkage_name) == 0)) {
      parents_.emplace(child.addr, parent);
    }
    std::size_t inner = tag == DW_TAG_lexical_block ? function : no_function;
    std::vector<code_range> ranges = is_function ? ranges_of(child) : std::vector<code_range>{};
    if (!ranges.empty() && (!is_inlined || function != no_function)) {
      inner = from.functions.size();
      from.functions.push_back({child, std::move(ranges), is_inlined ? function : inner, {}});
    }
    read_children(child, from, inner);
  }
}

std::string debug_info::scope_of(Dwarf_Die declaration) {
  const auto position = unit_positions_.find(declaration.cu);
  if (position != unit_positions_.end()) read(units_[position->second]);
  const auto found = parents_.find(declaration.addr);
  if (found == parents_.end()) return {};
  Dwarf_Die parent = found->second;
  const int tag = dwarf_tag(&parent);
  if (tag == DW_TAG_subprogram) return name_of(parent) + "::";
  if (!is_scope(tag)) return {};
  const char* name = dwarf_diename(&parent);
  const bool is_left_out =
      tag == DW_TAG_lexical_block || (tag == DW_TAG_namespace && name == nullptr);
  return scope_of(parent) +
         (is_left_out ? "" : (name != nullptr ? name : "{lambda}") + std::string{"::"});
}

const std::string& debug_info::name_of(Dwarf_Die function) {
  const Dwarf_Die declaration = declaration_of(function);
  const auto [entry, is_new] = names_.try_emplace(declaration.addr);
  std::string& name = entry->second;
  if (!is_new) return name;
  if (const char* symbol = text_of(function, DW_AT_linkage_name)) {
    name = demangled(symbol);
  } else if (const char* own = text_of(function, DW_AT_name)) {
    name = scope_of(declaration) + own;
  }
  return name;
}

std::string debug_info::callee_of(Dwarf_Die call) {
  return follow(call, DW_AT_call_origin) || follow(call, DW_AT_abstract_origin) ? name_of(call)
                                                                                : "";
}

void debug_info::for_each_function(const std::function<void(const function_code&, bool)>& visit) {
  for (unit& each : units_) {
    read(each);
    for (std::size_t at = 0; at < each.functions.size(); ++at) {
      visit(each.functions[at], each.functions[at].outer != at);
    }
  }
}

std::vector<frame> debug_info::frames_at(std::uint64_t address) {
  const auto range = unit_ranges_.upper_bound(address);
  if (range == unit_ranges_.end() || range->second.first > address) return {};
  unit& covering = units_[range->second.second];
  read(covering);
  frame next;
  int line = 0;
  if (Dwarf_Line* row = dwarf_getsrc_die(&covering.root, address); dwarf_lineno(row, &line) == 0) {
    next.file = full_path(covering.root, dwarf_linesrc(row, nullptr, nullptr));
    next.line = static_cast<unsigned>(line);
  }
  const auto& functions = covering.functions;
  const auto innermost = std::find_if(functions.rbegin(), functions.rend(), [=](const auto& each) {
    return std::any_of(each.ranges.begin(), each.ranges.end(), [=](code_range part) {
      return part.begin <= address && address < part.end;
    });
  });
  if (innermost == functions.rend()) return {next};
  Dwarf_Files* files = nullptr;
  dwarf_getsrcfiles(&covering.contents, &files, nullptr);
  std::vector<frame> frames;
  for (const function_code* code = &*innermost;; code = &functions[code->outer]) {
    next.function = name_of(code->entry);
    next.is_inlined = &functions[code->outer] != code;
    frames.push_back(next);
    if (!next.is_inlined) return frames;
    next.file =
        full_path(covering.root,
                  dwarf_filesrc(files, number_of(code->entry, DW_AT_call_file), nullptr, nullptr));
    next.line =
        next.file.empty() ? 0 : static_cast<unsigned>(number_of(code->entry, DW_AT_call_line));
  }
}

}  // namespace hardcap::tool
