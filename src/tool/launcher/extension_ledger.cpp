#include "extension_ledger.hpp"

#include "tool/common/allocator_extensions.hpp"

namespace hardcap::tool {

void extension_ledger::note_module(const module_file& module, bool is_capped) {
  const sections::section* table = module.contents().find(".dynsym");
  Elf_Data* data = table != nullptr ? elf_getdata(table->handle, nullptr) : nullptr;
  std::vector<std::string_view> offered;
  std::vector<std::string_view> used;
  GElf_Sym symbol{};
  for (int index = 1; data != nullptr && gelf_getsym(data, index, &symbol) != nullptr; ++index)
    (symbol.st_shndx != SHN_UNDEF ? offered : used)
        .push_back(module.contents().string_at(table->header.sh_link, symbol.st_name));
  // An allocator library is one that has a malloc. It may build on the C library's.
  const bool has_malloc = std::find(offered.begin(), offered.end(), "malloc") != offered.end();
  const bool is_runtime = detail::is_runtime_library(module.path());
  for (const std::string_view name : has_malloc ? offered : used) {
    // Whatever else the C library does ends in malloc.
    const bool is_extension =
        (detail::starts_with(name, "__libc_") && is_replaced_by_recorder(name.substr(7))) ||
        (!is_runtime && is_allocator_extension(name)) ||
        (is_capped &&
         (name == "_ZN15MallocExtension8instanceEv" || name == "MallocExtension_GetAllocatedSize"));
    if (is_extension && has_malloc) extensions_[std::string{name}].library = &module;
    if (is_extension && !has_malloc && !is_runtime)
      extensions_[std::string{name}].users.insert(&module);
  }
}

bool extension_ledger::note_look_up(const std::string& name) {
  const auto found = extensions_.find(name);
  if (found == extensions_.end() || found->second.library == nullptr) return false;
  found->second.users.insert(nullptr);
  return true;
}

bool extension_ledger::concerns(std::uint32_t module) const {
  const auto is_it = [module](const module_file* each) {
    return each != nullptr && each->id() == module;
  };
  return std::any_of(extensions_.begin(), extensions_.end(), [&](const auto& entry) {
    const extension& each = entry.second;
    return each.library != nullptr && !each.users.empty() &&
           (is_it(each.library) || std::any_of(each.users.begin(), each.users.end(), is_it));
  });
}

std::set<std::string> extension_ledger::uses() const {
  std::map<const module_file*, std::string> first_uses;
  for (const auto& [name, each] : extensions_) {
    for (const module_file* user : each.users) {
      if (each.library != nullptr)
        first_uses.try_emplace(
            user, name + " of " + std::string{detail::last_component(each.library->path())});
    }
  }
  std::set<std::string> sentences;
  for (const auto& [user, what] : first_uses) {
    sentences.insert(
        (user != nullptr ? user->path() + " uses " : "the program looks up ") + what +
        ", which goes round malloc. Use a build that calls only the standard functions.");
  }
  return sentences;
}

}  // namespace hardcap::tool
