// Gives the qualified name of a function from its DIE (DWARF debugging information entry).
//
// Most DIEs have a linkage name, which only needs demangling. But a compiler may omit it for a
// function with internal linkage, and an inlined instance has no symbol to fall back on. Such a
// name is rebuilt from the DIEs of the enclosing scopes and of the parameters' types.
#pragma once

#include <elfutils/libdw.h>

#include <string>
#include <unordered_map>

namespace hardcap::tool {

// Returns a string attribute of a DIE, or of its abstract origin or specification. Returns null if
// none of them has it.
const char* string_attribute(Dwarf_Die die, unsigned attribute);

struct die_name {
  // The name for reports. It is what demangling the symbol would give, so a C function has no
  // parameters.
  std::string display;
  // The name to match patterns against, which has parameters for a C function too.
  std::string with_parameters;
  // Whether both names lack scopes and parameters, because the unit was compiled with line tables
  // only, as by -g1.
  bool is_unqualified = false;
};

// Works out the names of functions, and caches them.
class die_names {
 public:
  const die_name& of(Dwarf_Die function);

 private:
  // Whether the DIE's unit describes types, which one with line tables only does not. The first
  // call for a unit also enters its DIEs in `parents_`.
  bool unit_has_types(Dwarf_Die die);
  // Enters the DIEs beneath `parent` in `parents_`. Returns whether it met a class or a base type.
  bool index_parents(Dwarf_Die parent);

  // Returns the qualifier of a declaration, such as "robot::Loop::".
  std::string scope_of(Dwarf_Die declaration, int depth);
  // Returns the parameter list, such as "(int, char const*) const".
  std::string parameters_of(Dwarf_Die function, int depth);
  // Spells the type that `typed` refers to, followed by `declarator`. For `const char` and "*",
  // that is "char const*".
  std::string type_of(Dwarf_Die typed, const std::string& declarator, int depth);

  std::unordered_map<const Dwarf_CU*, bool> unit_has_types_;
  // The parent of each scope, type and function, since libdw cannot go up from a DIE. This map and
  // the next are keyed by the DIE's address in memory.
  std::unordered_map<const void*, Dwarf_Die> parents_;
  std::unordered_map<const void*, die_name> names_;
};

}  // namespace hardcap::tool
