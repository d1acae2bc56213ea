// Reads a loaded module's ELF hash table, relocations and symbol versions.
#if defined(__linux__)

#include "dynamic_symbols.hpp"

#include <algorithm>
#include <cstring>

namespace hardcap::detail {
namespace {

// Follows a link in a symbol version table. Those are linked lists whose links are distances in
// bytes, with zero for the end.
template <class To>
const To* follow(const void* from, std::size_t distance) noexcept {
  return distance == 0 ? nullptr
                       : reinterpret_cast<const To*>(static_cast<const char*>(from) + distance);
}

}  // namespace

dynamic_symbols::dynamic_symbols(const loaded_module& module) noexcept
    : module_{module},
      strings_{module.dynamic_table<char>(DT_STRTAB)},
      symbols_{module.dynamic_table<ElfW(Sym)>(DT_SYMTAB)} {}

// Calls `matches` with the index of each symbol that might have this name. Returns the first index
// for which it returns true, or zero.
template <class Matches>
std::size_t dynamic_symbols::find_by_hash(std::string_view name, Matches matches) const noexcept {
  if (const auto* table = module_.dynamic_table<std::uint32_t>(DT_GNU_HASH)) {
    const std::uint32_t bucket_count = table[0];
    const std::uint32_t first_hashed = table[1];
    const std::uint32_t* buckets = table + 4 + table[2] * (sizeof(ElfW(Addr)) / sizeof *table);
    std::uint32_t hash = 5381;
    for (const char character : name) hash = hash * 33 + static_cast<unsigned char>(character);
    std::uint32_t index = bucket_count != 0 ? buckets[hash % bucket_count] : 0;
    for (; index != 0 && !matches(index); ++index) {
      const bool ends_chain = (buckets[bucket_count + index - first_hashed] & 1U) != 0;
      if (ends_chain) return 0;
    }
    return index;
  }
  // A module with only the older DT_HASH table is rare, so it gets a linear search. The table's
  // second word is the number of symbols.
  const auto* table = module_.dynamic_table<std::uint32_t>(DT_HASH);
  for (std::uint32_t index = 1; table != nullptr && index < table[1]; ++index) {
    if (matches(index)) return index;
  }
  return 0;
}

const void* dynamic_symbols::find(const char* name, const char* version) const noexcept {
  const std::size_t found = find_by_hash(name, [&](std::size_t index) {
    if (symbols_[index].st_shndx == SHN_UNDEF || std::strcmp(name_of(index), name) != 0) {
      return false;
    }
    const char* offered = version_of(index);
    return version == nullptr || offered == nullptr || std::strcmp(offered, version) == 0;
  });
  return found != 0 ? module_.at(symbols_[found].st_value) : nullptr;
}

bool dynamic_symbols::refers_to(std::string_view name) const noexcept {
  return find_reference([name](const char* each) { return name == each; },
                        [](const reference& /*any*/) { return true; })
      .has_value();
}

std::array<dynamic_symbols::relocation_table, 3> dynamic_symbols::relocation_tables()
    const noexcept {
  // The relative relocations, which come first, are skipped. They name no symbol, and there may be
  // millions of them.
  const auto table = [this](int start, int bytes, std::size_t relative, std::size_t stride) {
    const char* first = module_.dynamic_table<char>(start);
    const std::size_t size = first != nullptr ? module_.dynamic_value(bytes) : 0;
    const std::size_t skipped = std::min(size, relative * stride);
    return relocation_table{first + skipped, size - skipped, stride};
  };
  const bool calls_have_addends = module_.dynamic_value(DT_PLTREL) == DT_RELA;
  return {
      table(DT_JMPREL, DT_PLTRELSZ, 0, calls_have_addends ? sizeof(ElfW(Rela)) : sizeof(ElfW(Rel))),
      table(DT_RELA, DT_RELASZ, module_.dynamic_value(DT_RELACOUNT), sizeof(ElfW(Rela))),
      table(DT_REL, DT_RELSZ, module_.dynamic_value(DT_RELCOUNT), sizeof(ElfW(Rel)))};
}

const char* dynamic_symbols::version_of(std::size_t index) const noexcept {
  const auto* numbers = module_.dynamic_table<ElfW(Half)>(DT_VERSYM);
  const unsigned number = numbers != nullptr ? numbers[index] & 0x7FFFU : VER_NDX_GLOBAL;
  if (number <= VER_NDX_GLOBAL) return nullptr;
  for (const auto* own = module_.dynamic_table<ElfW(Verdef)>(DT_VERDEF); own != nullptr;
       own = follow<ElfW(Verdef)>(own, own->vd_next)) {
    const auto* names = follow<ElfW(Verdaux)>(own, own->vd_aux);
    if (own->vd_ndx == number && names != nullptr) return strings_ + names->vda_name;
  }
  for (const auto* library = module_.dynamic_table<ElfW(Verneed)>(DT_VERNEED); library != nullptr;
       library = follow<ElfW(Verneed)>(library, library->vn_next)) {
    for (const auto* needed = follow<ElfW(Vernaux)>(library, library->vn_aux); needed != nullptr;
         needed = follow<ElfW(Vernaux)>(needed, needed->vna_next)) {
      if (needed->vna_other == number) return strings_ + needed->vna_name;
    }
  }
  return nullptr;
}

}  // namespace hardcap::detail

#endif
