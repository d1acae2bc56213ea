// The names of functions in DWARF. Compilers leave out the symbol of a function with internal
// linkage, so its name is put together from its scopes and the types of its parameters.
#pragma once

#include <elfutils/libdw.h>

#include <string>
#include <unordered_map>

namespace hardcap::tool {

// An attribute's text, from the entry or from those that it refers to; or null.
const char* text_of(Dwarf_Die entry, unsigned attribute);

struct entry_name {
  // As the demangler would give it, so without parameters for a C function.
  std::string shown;
  // With parameters in either language.
  std::string whole;
  // The unit has lines only, as with -g1, so scopes and parameters are unknown.
  bool is_partial = false;
};

class entry_names {
 public:
  const entry_name& of(Dwarf_Die function);

 private:
  // Reads the entry's unit if that is new. True if the unit describes more than code.
  bool has_full_unit(Dwarf_Die entry);
  bool note_parents(Dwarf_Die parent);

  std::string scope_of(Dwarf_Die declaration, int depth);
  std::string parameters_of(Dwarf_Die function, int depth);
  // The type of `typed`, followed by `declarator`, as in `char const*`.
  std::string type_of(Dwarf_Die typed, const std::string& declarator, int depth);

  std::unordered_map<const Dwarf_CU*, bool> is_full_;
  // libdw cannot go up from an entry. Both maps are by an entry's address.
  std::unordered_map<const void*, Dwarf_Die> parents_;
  std::unordered_map<const void*, entry_name> names_;
};

}  // namespace hardcap::tool
