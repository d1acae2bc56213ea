// Rebuilds a function's qualified name from DWARF, in the demangler's style.
#include "die_names.hpp"

#include <dwarf.h>

#include "base/strings.hpp"
#include "function_name.hpp"

namespace hardcap::tool {
namespace {

// Limits every chain of references, since in a damaged file they may form a cycle.
constexpr int max_depth = 32;

// Replaces `die` with the DIE that its attribute refers to. Returns false if there is none.
bool follow_reference(Dwarf_Die& die, unsigned attribute) {
  Dwarf_Attribute found;
  Dwarf_Die target;
  if (dwarf_formref_die(dwarf_attr(&die, attribute, &found), &target) == nullptr) return false;
  die = target;
  return true;
}

// Goes from an instance or a definition to the DIE that declares it, which is the one that lies in
// the right namespace or class.
Dwarf_Die declaration_of(Dwarf_Die die) {
  for (int step = 0; step < max_depth; ++step) {
    if (!follow_reference(die, DW_AT_abstract_origin) &&
        !follow_reference(die, DW_AT_specification) && !follow_reference(die, DW_AT_signature)) {
      break;
    }
  }
  return die;
}

bool is_class(int tag) {
  return tag == DW_TAG_class_type || tag == DW_TAG_structure_type || tag == DW_TAG_union_type ||
         tag == DW_TAG_enumeration_type;
}

bool is_scope(int tag) {
  return is_class(tag) || tag == DW_TAG_namespace || tag == DW_TAG_subprogram ||
         tag == DW_TAG_lexical_block;
}

bool is_c(Dwarf_Die die) {
  Dwarf_Die unit;
  const int language = dwarf_srclang(dwarf_diecu(&die, &unit, nullptr, nullptr));
  return language == DW_LANG_C || language == DW_LANG_C89 || language == DW_LANG_C99 ||
         language == DW_LANG_C11;
}

// Drops a parameter's top-level const and volatile, which are not part of the function's type.
std::string without_own_qualifiers(std::string type) {
  for (const std::string_view qualifier : {" const", " volatile", " const"}) {
    const std::size_t at = type.size() - std::min(type.size(), qualifier.size());
    if (type.compare(at, qualifier.size(), qualifier) == 0) type.erase(at);
  }
  return type;
}

}  // namespace

const char* string_attribute(Dwarf_Die die, unsigned attribute) {
  Dwarf_Attribute found;
  return dwarf_formstring(dwarf_attr_integrate(&die, attribute, &found));
}

bool die_names::unit_has_types(Dwarf_Die die) {
  const auto [known, is_new] = unit_has_types_.try_emplace(die.cu);
  Dwarf_Die unit;
  if (is_new && dwarf_diecu(&die, &unit, nullptr, nullptr) != nullptr)
    known->second = index_parents(unit);
  return known->second;
}

bool die_names::index_parents(Dwarf_Die parent) {
  bool has_types = false;
  Dwarf_Die child;
  for (int status = dwarf_child(&parent, &child); status == 0;
       status = dwarf_siblingof(&child, &child)) {
    const int tag = dwarf_tag(&child);
    has_types = has_types || is_class(tag) || tag == DW_TAG_base_type;
    if (!is_scope(tag) && tag != DW_TAG_typedef) continue;
    // A linkage name already has the scopes in it, so such a DIE needs no parent.
    if (dwarf_hasattr(&child, DW_AT_linkage_name) == 0) parents_.emplace(child.addr, parent);
    has_types = index_parents(child) || has_types;
  }
  return has_types;
}

std::string die_names::scope_of(Dwarf_Die declaration, int depth) {
  unit_has_types(declaration);
  const auto found = parents_.find(declaration.addr);
  if (found == parents_.end() || depth > max_depth) return {};
  Dwarf_Die parent = declaration_of(found->second);
  const int tag = dwarf_tag(&parent);
  if (tag == DW_TAG_subprogram) return of(parent).display + "::";
  if (!is_scope(tag)) return {};
  const char* name = dwarf_diename(&parent);
  if (name == nullptr && !is_class(tag))
    return scope_of(parent, depth + 1) + (tag == DW_TAG_namespace ? "(anonymous namespace)::" : "");
  const bool is_named = name != nullptr && !detail::starts_with(name, "<lambda");
  return scope_of(parent, depth + 1) + (is_named ? name : "{lambda}") + "::";
}

std::string die_names::type_of(Dwarf_Die typed, const std::string& declarator, int depth) {
  Dwarf_Die type = typed;
  if (!follow_reference(type, DW_AT_type) || depth > max_depth) return "void" + declarator;
  type = declaration_of(type);
  const auto inner = [&](const std::string& outer) { return type_of(type, outer, depth + 1); };
  const std::string bracketed = declarator.empty() ? "" : " (" + declarator + ")";
  Dwarf_Die part = type;
  Dwarf_Word bytes = 0;
  Dwarf_Word element_bytes = 0;
  switch (dwarf_tag(&type)) {
    case DW_TAG_pointer_type:
      return inner("*" + declarator);
    case DW_TAG_reference_type:
      return inner("&" + declarator);
    case DW_TAG_rvalue_reference_type:
      return inner("&&" + declarator);
    case DW_TAG_const_type:
      return inner(" const" + declarator);
    case DW_TAG_volatile_type:
      return inner(" volatile" + declarator);
    case DW_TAG_subroutine_type:
      return inner(bracketed + parameters_of(type, depth + 1));
    case DW_TAG_array_type:
      dwarf_aggregate_size(&type, &bytes);
      if (follow_reference(part, DW_AT_type)) dwarf_aggregate_size(&part, &element_bytes);
      return inner(bracketed + " [" +
                   std::to_string(bytes / std::max<Dwarf_Word>(element_bytes, 1)) + "]");
    case DW_TAG_restrict_type:
      return inner(declarator);
    case DW_TAG_typedef:
      // Mangling spells typedefs out, except that an unnamed class takes the name of its typedef.
      if (!follow_reference(part, DW_AT_type) || !is_class(dwarf_tag(&part)) ||
          dwarf_diename(&part) != nullptr)
        return inner(declarator);
      break;
    default:
      break;
  }
  const char* name = dwarf_diename(&type);
  return scope_of(type, depth + 1) + (name != nullptr ? name : "{lambda}") + declarator;
}

std::string die_names::parameters_of(Dwarf_Die function, int depth) {
  std::string list;
  std::string qualifier;
  Dwarf_Die child;
  for (int status = dwarf_child(&function, &child); status == 0;
       status = dwarf_siblingof(&child, &child)) {
    const int tag = dwarf_tag(&child);
    std::string next = tag == DW_TAG_unspecified_parameters ? "..." : "";
    if (tag == DW_TAG_formal_parameter) next = without_own_qualifiers(type_of(child, "", depth));
    if (tag == DW_TAG_GNU_formal_parameter_pack) {
      next = parameters_of(child, depth + 1);
      next = next.substr(1, next.size() - 2);
    }
    // Artificial parameters are left out, but `this` tells whether the function is const. The
    // exception is the frame parameter of a coroutine's body: demangled() finds the coroutine's
    // name in its type.
    if (dwarf_hasattr(&child, DW_AT_artificial) != 0 && !detail::has_part(next, ".Frame")) {
      if (next.size() > 7 && next.compare(next.size() - 7, 7, " const*") == 0) qualifier = " const";
    } else if (!next.empty()) {
      list += (list.empty() ? "" : ", ") + next;
    }
  }
  return "(" + list + ")" + qualifier;
}

const die_name& die_names::of(Dwarf_Die function) {
  Dwarf_Die declaration = declaration_of(function);
  const auto [cached, is_new] = names_.try_emplace(declaration.addr);
  die_name& name = cached->second;
  const char* symbol = is_new ? string_attribute(function, DW_AT_linkage_name) : nullptr;
  const char* own = is_new ? string_attribute(function, DW_AT_name) : nullptr;
  if (symbol != nullptr && (own == nullptr || detail::starts_with(symbol, "_Z"))) {
    name.with_parameters = name.display = demangled(symbol);
  } else if (own != nullptr && !unit_has_types(declaration)) {
    name = {own, own, true};
  } else if (own != nullptr) {
    const std::string plain = scope_of(declaration, 0) + own;
    name.with_parameters = plain + parameters_of(declaration, 0);
    if (detail::has_part(name.with_parameters, ".Frame*)"))
      name.with_parameters = demangled(name.with_parameters);
    const bool has_c_symbol =
        is_c(declaration) || (plain == own && dwarf_hasattr(&declaration, DW_AT_external) != 0);
    name.display = has_c_symbol ? plain : name.with_parameters;
  }
  return name;
}

}  // namespace hardcap::tool
