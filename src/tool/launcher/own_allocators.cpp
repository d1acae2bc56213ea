#include "own_allocators.hpp"

#include <gelf.h>

#include <cstring>

#include "core/frame_names.hpp"
#include "global_new/symbol_names.hpp"

namespace hardcap::tool {
namespace {

// What a file's sections say about `new` and malloc.
class survey {
 public:
  explicit survey(Elf* file) : file_{file} {
    std::size_t names = 0;
    elf_getshdrstrndx(file, &names);
    for (Elf_Scn* section = nullptr; (section = elf_nextscn(file, section)) != nullptr;) {
      GElf_Shdr header{};
      gelf_getshdr(section, &header);
      const std::string_view name = string_at(names, header.sh_name);
      if (header.sh_type == SHT_DYNSYM || header.sh_type == SHT_SYMTAB)
        read_symbols(section, header);
      if (header.sh_type == SHT_DYNAMIC) read_dynamic(section, header);
      if (name == ".rodata") constants_ = section;
      throws = throws || name == ".gcc_except_table";
      has_hardcap = has_hardcap || name == ".note.hardcap";
    }
    for (Elf_Scn* section = nullptr;
         exported_new_ != 0 && (section = elf_nextscn(file, section));) {
      read_relocations(section);
    }
  }

  // The runtime's typeinfo for std::bad_alloc, which survives stripping.
  bool has_runtime() const {
    const Elf_Data* data =
        throws && constants_ != nullptr ? elf_getdata(constants_, nullptr) : nullptr;
    return data != nullptr && data->d_buf != nullptr &&
           memmem(data->d_buf, data->d_size, "St9bad_alloc", sizeof "St9bad_alloc") != nullptr;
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
  bool throws = false;
  bool has_hardcap = false;

 private:
  std::string_view string_at(std::size_t table, std::size_t offset) const {
    const char* found = elf_strptr(file_, table, offset);
    return found != nullptr ? found : "";
  }

  void read_symbols(Elf_Scn* section, const GElf_Shdr& header) {
    const bool is_dynamic = header.sh_type == SHT_DYNSYM;
    has_full_symbols = has_full_symbols || !is_dynamic;
    Elf_Data* data = elf_getdata(section, nullptr);
    GElf_Sym symbol{};
    for (int index = 1; gelf_getsym(data, index, &symbol) != nullptr; ++index) {
      const std::string_view name = string_at(header.sh_link, symbol.st_name);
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

  void read_dynamic(Elf_Scn* section, const GElf_Shdr& header) {
    Elf_Data* data = elf_getdata(section, nullptr);
    GElf_Dyn entry{};
    for (int index = 0; gelf_getdyn(data, index, &entry) != nullptr; ++index) {
      const std::uint64_t value = entry.d_un.d_val;
      const std::string_view needed =
          entry.d_tag == DT_NEEDED ? string_at(header.sh_link, value) : "";
      needs_runtime = needs_runtime || detail::has_part(needed, "c++.so");
      is_symbolic = is_symbolic || entry.d_tag == DT_SYMBOLIC ||
                    (entry.d_tag == DT_FLAGS && (value & DF_SYMBOLIC) != 0);
    }
  }

  void read_relocations(Elf_Scn* section) {
    GElf_Shdr header{};
    if (gelf_getshdr(section, &header) == nullptr || header.sh_type != SHT_RELA) return;
    Elf_Data* data = elf_getdata(section, nullptr);
    GElf_Rela entry{};
    for (int index = 0; gelf_getrela(data, index, &entry) != nullptr; ++index) {
      looks_up_new = looks_up_new || GELF_R_SYM(entry.r_info) == exported_new_;
    }
  }

  Elf* file_;
  Elf_Scn* constants_ = nullptr;
  std::size_t exported_new_ = 0;
};

}  // namespace

own_allocators find_own_allocators(const module_file& module, bool is_executable) {
  if (detail::is_runtime_library(module.path())) return {};
  const survey found{module.elf()};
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
  own.is_hardcaps = own.has_new && found.has_hardcap;
  return own;
}

}  // namespace hardcap::tool
