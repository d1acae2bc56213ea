#include "own_allocators.hpp"

#include <gelf.h>

#include <cstring>

#include <hardcap/process/state.hpp>

#include "platform/linux/symbol_names.hpp"
#include "report/located/frame_names.hpp"

namespace hardcap::tool {
namespace {

// What a file's sections say about `new` and malloc.
class survey {
 public:
  explicit survey(const module_file& module) : file_{module.contents()} {
    for (const std::string_view needed : module.dynamic_texts(DT_NEEDED))
      needs_runtime = needs_runtime || detail::has_part(needed, "c++.so");
    for (const sections::section& each : file_.all()) {
      if (each.header.sh_type == SHT_DYNSYM || each.header.sh_type == SHT_SYMTAB)
        read_symbols(each);
      if (each.header.sh_type == SHT_DYNAMIC) read_dynamic(each);
    }
    for (const sections::section& each : file_.all()) {
      if (exported_new_ != 0 && each.header.sh_type == SHT_RELA) read_relocations(each);
    }
  }

  // The runtime's typeinfo for std::bad_alloc, which survives stripping.
  bool has_runtime() const {
    const std::string_view constants =
        file_.find(".gcc_except_table") != nullptr ? file_.contents_of(".rodata") : "";
    return !constants.empty() && memmem(constants.data(), constants.size(), "St9bad_alloc",
                                        sizeof "St9bad_alloc") != nullptr;
  }
  bool exports_new() const { return exported_new_ != 0; }

  std::uint64_t new_address = 0;
  bool imports_new = false;
  // It calls its exported `new` through the loader, which gives it ours.
  bool looks_up_new = false;
  bool defines_malloc = false;
  bool exports_malloc = false;
  bool imports_malloc = false;
  bool has_full_symbols = false;
  bool needs_runtime = false;
  bool is_symbolic = false;

 private:
  void read_symbols(const sections::section& table) {
    const bool is_dynamic = table.header.sh_type == SHT_DYNSYM;
    has_full_symbols = has_full_symbols || !is_dynamic;
    Elf_Data* data = elf_getdata(table.handle, nullptr);
    GElf_Sym symbol{};
    for (int index = 1; gelf_getsym(data, index, &symbol) != nullptr; ++index) {
      const std::string_view name = file_.string_at(table.header.sh_link, symbol.st_name);
      const bool is_defined = symbol.st_shndx != SHN_UNDEF;
      if (name == "malloc") {
        (is_defined ? defines_malloc : imports_malloc) = true;
        exports_malloc = exports_malloc || (is_defined && is_dynamic);
      } else if (is_defined && name == detail::plain_new_symbol) {
        new_address = symbol.st_value;
        if (is_dynamic) exported_new_ = static_cast<std::size_t>(index);
      } else if (!is_defined && is_dynamic && detail::starts_with(name, "_Zn")) {
        imports_new = imports_new || detail::is_operator_symbol(name.data());
      }
    }
  }

  void read_dynamic(const sections::section& table) {
    Elf_Data* data = elf_getdata(table.handle, nullptr);
    GElf_Dyn entry{};
    for (int index = 0; gelf_getdyn(data, index, &entry) != nullptr; ++index) {
      const std::uint64_t value = entry.d_un.d_val;
      is_symbolic = is_symbolic || entry.d_tag == DT_SYMBOLIC ||
                    (entry.d_tag == DT_FLAGS && (value & DF_SYMBOLIC) != 0);
    }
  }

  void read_relocations(const sections::section& table) {
    Elf_Data* data = elf_getdata(table.handle, nullptr);
    GElf_Rela entry{};
    for (int index = 0; gelf_getrela(data, index, &entry) != nullptr; ++index) {
      looks_up_new = looks_up_new || GELF_R_SYM(entry.r_info) == exported_new_;
    }
  }

  const sections& file_;
  std::size_t exported_new_ = 0;
};

}  // namespace

own_allocators find_own_allocators(const module_file& module, bool is_executable) {
  if (detail::is_runtime_library(module.path())) return {};
  const survey found{module};
  own_allocators own;
  own.new_address = found.new_address;
  own.has_malloc = found.defines_malloc && (is_executable || !found.exports_malloc);
  // A module may replace the plain form and still import the others.
  if ((found.imports_new && found.new_address == 0) || found.looks_up_new) return own;
  own.has_runtime = found.has_runtime();
  if (found.exports_new()) {
    own.has_new = is_executable || found.is_symbolic || own.has_runtime;
  } else if (found.has_full_symbols) {
    own.has_new = found.new_address != 0;
  } else {
    // A C++ program that calls malloc and never `new` has most likely hidden one that does.
    own.has_runtime =
        own.has_runtime || (is_executable && found.needs_runtime && found.imports_malloc);
    own.has_new = own.has_runtime;
  }
  own.is_hardcaps = own.has_new && !module.contents().contents_of(".note.hardcap").empty();
  return own;
}

bool has_other_hardcap(const module_file& module) {
  const std::string_view note = module.contents().contents_of(".note.hardcap");
  GElf_Nhdr header{};
  if (note.size() < sizeof header) return false;
  std::memcpy(&header, note.data(), sizeof header);
  return header.n_type != detail::state_note_type;
}

}  // namespace hardcap::tool
