// The symbols that a loaded module exports and imports, read from its dynamic section (Linux).
#pragma once

#include <array>

#include "modules.hpp"

namespace hardcap::detail {

class HARDCAP_DETAIL_HIDDEN dynamic_symbols {
 public:
  // One import: a relocation at which the loader stores a symbol's address for the module's code.
  struct reference {
    const char* name;
    // The symbol version that the module asks for, or null if any will do.
    const char* version;
    // The address that is stored now. With lazy binding, that is a stub until the first call.
    const void* target;
  };

  explicit dynamic_symbols(const loaded_module& module) noexcept;

  // Returns the address of this module's exported definition of `name`, or null. With a `version`,
  // the definition must be one that the loader would accept for that version.
  const void* find(const char* name, const char* version = nullptr) const noexcept;

  // Returns the first import for which `is_wanted(name)` and then `matches(reference)` are true.
  // The first test is separate so that most imports are rejected before their version is looked up.
  template <class IsWanted, class Matches>
  std::optional<reference> find_reference(IsWanted is_wanted, Matches matches) const noexcept {
    for (const relocation_table& table : relocation_tables()) {
      for (std::size_t offset = 0; offset < table.bytes; offset += table.stride) {
        const auto& entry = *reinterpret_cast<const ElfW(Rel)*>(table.start + offset);
        const std::size_t index = entry.r_info >> (sizeof entry.r_info == 8 ? 32U : 8U);
        if (index == 0 || !is_wanted(name_of(index))) continue;
        const reference found{name_of(index), version_of(index),
                              *module_.at<const void*>(entry.r_offset)};
        if (matches(found)) return found;
      }
    }
    return std::nullopt;
  }

  bool refers_to(std::string_view name) const noexcept;

 private:
  struct relocation_table {
    const char* start;
    std::size_t bytes;
    std::size_t stride;
  };

  std::array<relocation_table, 3> relocation_tables() const noexcept;
  const char* name_of(std::size_t index) const noexcept {
    return strings_ + symbols_[index].st_name;
  }
  const char* version_of(std::size_t index) const noexcept;
  template <class Matches>
  std::size_t find_by_hash(std::string_view name, Matches matches) const noexcept;

  loaded_module module_;
  const char* strings_;
  const ElfW(Sym) * symbols_;
};

}  // namespace hardcap::detail
