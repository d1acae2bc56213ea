// What a loaded module offers to the others, and what it takes from them (Linux).
#pragma once

#include <array>

#include "modules.hpp"

namespace hardcap::detail {

class HARDCAP_DETAIL_HIDDEN dynamic_symbols {
 public:
  // A place where the loader stores the address of a symbol for the module's code.
  struct reference {
    const char* name;
    // Null if any will do.
    const char* version;
    // What it holds now. Until a lazy reference is first used, that is a stub.
    const void* target;
  };

  explicit dynamic_symbols(const loaded_module& module) noexcept;

  // The address of the definition that the loader would give a reference of that version, or null.
  const void* find(const char* name, const char* version = nullptr) const noexcept;

  // The first reference whose name `is_wanted` and that then `matches`.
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
