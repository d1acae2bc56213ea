#include "bypass_detector.hpp"

#include <hardcap/process/state.hpp>

#include "platform/linux/symbol_names.hpp"
#include "tool/common/allocator_extensions.hpp"

namespace hardcap::tool {
namespace {

// What a file's symbol tables say about `new` and malloc.
struct allocator_symbols {
  explicit allocator_symbols(const sections& file) {
    for (const sections::section& each : file.all()) {
      if (each.header.sh_type == SHT_DYNSYM || each.header.sh_type == SHT_SYMTAB) read(file, each);
    }
  }

  void read(const sections& file, const sections::section& table) {
    const bool is_dynamic = table.header.sh_type == SHT_DYNSYM;
    has_full_table = has_full_table || !is_dynamic;
    const std::vector<GElf_Sym> symbols = sections::entries_of(&table, &gelf_getsym);
    for (std::size_t index = 1; index < symbols.size(); ++index) {
      const std::string_view name = file.string_at(table.header.sh_link, symbols[index].st_name);
      const bool is_defined = symbols[index].st_shndx != SHN_UNDEF;
      if (name == "malloc") {
        (is_defined ? defines_malloc : imports_malloc) = true;
        exports_malloc = exports_malloc || (is_defined && is_dynamic);
      } else if (is_defined && name == detail::plain_new_symbol) {
        new_address = symbols[index].st_value;
        if (is_dynamic) exported_new = index;
      } else if (!is_defined && is_dynamic && detail::starts_with(name, "_Zn")) {
        imports_new = imports_new || detail::is_operator_symbol(name.data());
      }
    }
  }

  std::uint64_t new_address = 0;
  // The index of the plain operator new among the dynamic symbols, or zero if it is not exported.
  std::size_t exported_new = 0;
  bool imports_new = false;
  bool defines_malloc = false;
  bool exports_malloc = false;
  bool imports_malloc = false;
  // The file has a .symtab, so it is not stripped.
  bool has_full_table = false;
};

// Whether the file has a relocation for the dynamic symbol with this index. If so, its calls to
// that symbol are bound by the loader, which chooses the recorder's definition over the file's.
bool has_relocation_for(const sections& file, std::size_t symbol) {
  for (const sections::section& table : file.all()) {
    if (symbol == 0 || table.header.sh_type != SHT_RELA) continue;
    for (const GElf_Rela& each : sections::entries_of(&table, &gelf_getrela)) {
      if (GELF_R_SYM(each.r_info) == symbol) return true;
    }
  }
  return false;
}

// Whether the file was linked with -Bsymbolic, which binds its calls to its own definitions.
bool is_symbolic(const sections& file) {
  const std::vector<GElf_Dyn> entries = sections::entries_of(file.find(".dynamic"), &gelf_getdyn);
  return std::any_of(entries.begin(), entries.end(), [](const GElf_Dyn& each) {
    return each.d_tag == DT_SYMBOLIC ||
           (each.d_tag == DT_FLAGS && (each.d_un.d_val & DF_SYMBOLIC) != 0);
  });
}

// Whether the module depends on the shared libstdc++ or libc++.
bool needs_runtime(const module_file& module) {
  const std::vector<std::string_view> needed = module.dynamic_strings(DT_NEEDED);
  return std::any_of(needed.begin(), needed.end(),
                     [](std::string_view each) { return detail::has_part(each, "c++.so"); });
}

// Whether the C++ runtime is linked into the file statically. The sign is the type name of
// std::bad_alloc, which survives stripping.
bool has_runtime(const sections& file) {
  const std::string_view constants =
      file.find(".gcc_except_table") != nullptr ? file.contents_of(".rodata") : "";
  return !constants.empty() && memmem(constants.data(), constants.size(), "St9bad_alloc",
                                      sizeof "St9bad_alloc") != nullptr;
}

// The allocation functions that a module defines and calls directly, without the loader.
struct own_allocators {
  bool has_new = false;
  // The address of its operator new in the file, or zero if the symbol is stripped.
  std::uint64_t new_address = 0;
  // The module contains the C++ runtime, so its `new` is taken to be the one that calls malloc.
  bool has_runtime = false;
  bool has_malloc = false;
  // Its `new` is a hardcap global heap, which reports its calls to `hardcap check` by itself.
  bool is_hardcap_heap = false;
};

own_allocators find_own_allocators(const module_file& module, bool is_executable) {
  if (detail::is_runtime_library(module.path())) return {};
  const sections& file = module.contents();
  const allocator_symbols found{file};
  own_allocators own;
  own.new_address = found.new_address;
  own.has_malloc = found.defines_malloc && (is_executable || !found.exports_malloc);
  // The loader binds the module's `new` in these cases. An import alone does not show that, since a
  // module may define the plain form and still import the others.
  if ((found.imports_new && found.new_address == 0) || has_relocation_for(file, found.exported_new))
    return own;
  own.has_runtime = has_runtime(file);
  if (found.exported_new != 0) {
    own.has_new = is_executable || is_symbolic(file) || own.has_runtime;
  } else if (found.has_full_table) {
    own.has_new = found.new_address != 0;
  } else {
    // The file is stripped, so this is a guess. A C++ executable that imports malloc but not `new`
    // most likely has a hidden `new` that calls malloc.
    own.has_runtime =
        own.has_runtime || (is_executable && needs_runtime(module) && found.imports_malloc);
    own.has_new = own.has_runtime;
  }
  own.is_hardcap_heap = own.has_new && !file.contents_of(".note.hardcap").empty();
  return own;
}

// Whether the module contains a version of hardcap with another layout of the process state. Such a
// version cannot find the recorder, so it reports neither its scopes nor its global heap.
bool has_other_hardcap(const module_file& module) {
  const std::string_view note = module.contents().contents_of(".note.hardcap");
  GElf_Nhdr header{};
  if (note.size() < sizeof header) return false;
  std::memcpy(&header, note.data(), sizeof header);
  return header.n_type != detail::state_note_type;
}

}  // namespace

std::uint64_t bypass_detector::note_module(const module_file& module, bool is_executable) {
  note_extensions(module);
  const own_allocators own = find_own_allocators(module, is_executable);
  const bool sees_malloc = job_ != control_page::task::size_new;
  const bool reports_own_calls = own.is_hardcap_heap && job_ == control_page::task::check;
  const auto add_blind_spot = [&](const std::string& why) {
    own_allocators_.insert(module.path() + " has its own " + why);
  };
  if (job_ == control_page::task::check && has_other_hardcap(module)) {
    add_blind_spot(
        "version of hardcap, whose scopes and heap this command cannot see. Rebuild it, or use "
        "the command of that version.");
  }
  const std::string advice =
      "Use a build without the replacement, such as HARDCAP_GLOBAL_NEW or a sanitizer.";
  if (own.has_malloc && sees_malloc && !reports_own_calls) add_blind_spot("malloc. " + advice);
  if (!own.has_new) return 0;
  if (!sees_malloc) {
    add_blind_spot("operator new. If that calls malloc, as with -static-libstdc++, add --malloc. " +
                   advice);
  } else if (is_executable && own.new_address != 0) {
    return own.new_address;
  } else if (!own.has_runtime && !reports_own_calls) {
    add_blind_spot("operator new. " + advice);
  }
  return 0;
}

void bypass_detector::note_extensions(const module_file& module) {
  const sections::section* table = module.contents().find(".dynsym");
  std::vector<std::string_view> exported;
  std::vector<std::string_view> imported;
  for (const GElf_Sym& symbol : sections::entries_of(table, &gelf_getsym))
    (symbol.st_shndx != SHN_UNDEF ? exported : imported)
        .push_back(module.contents().string_at(table->header.sh_link, symbol.st_name));
  // A module that exports malloc counts as an allocator library. Only its exports matter, since it
  // may itself be built on the C library's allocator.
  const bool has_malloc = std::find(exported.begin(), exported.end(), "malloc") != exported.end();
  const bool is_runtime = detail::is_runtime_library(module.path());
  for (const std::string_view name : has_malloc ? exported : imported) {
    // The C library's only extensions are aliases such as __libc_malloc. Its other functions that
    // allocate all call malloc.
    const bool is_extension =
        (detail::starts_with(name, "__libc_") && is_replaced_by_recorder(name.substr(7))) ||
        (!is_runtime && is_allocator_extension(name)) ||
        (job_ == control_page::task::cap &&
         (name == "_ZN15MallocExtension8instanceEv" || name == "MallocExtension_GetAllocatedSize"));
    if (is_extension && has_malloc) extensions_[std::string{name}].library = &module;
    if (is_extension && !has_malloc && !is_runtime)
      extensions_[std::string{name}].users.insert(&module);
  }
}

bool bypass_detector::note_look_up(const std::string& name) {
  const auto found = extensions_.find(name);
  if (found == extensions_.end() || found->second.library == nullptr) return false;
  found->second.users.insert(nullptr);
  return true;
}

bool bypass_detector::is_involved_in_extension(std::uint32_t module) const {
  const auto is_it = [module](const module_file* each) {
    return each != nullptr && each->id() == module;
  };
  return std::any_of(extensions_.begin(), extensions_.end(), [&](const auto& entry) {
    const extension& each = entry.second;
    return each.library != nullptr && !each.users.empty() &&
           (is_it(each.library) || std::any_of(each.users.begin(), each.users.end(), is_it));
  });
}

std::set<std::string> bypass_detector::blind_spots() const {
  std::set<std::string> sentences = own_allocators_;
  // Without --malloc, only `new` counts.
  if (job_ == control_page::task::size_new) return sentences;
  std::map<const module_file*, std::string> first_uses;
  for (const auto& [name, each] : extensions_) {
    for (const module_file* user : each.users) {
      if (each.library != nullptr)
        first_uses.try_emplace(
            user, name + " of " + std::string{detail::last_component(each.library->path())});
    }
  }
  for (const auto& [user, what] : first_uses) {
    sentences.insert(
        (user != nullptr ? user->path() + " uses " : "the program looks up ") + what +
        ", which goes round malloc. Use a build that calls only the standard functions.");
  }
  return sentences;
}

}  // namespace hardcap::tool
