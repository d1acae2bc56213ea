#include "extension_ledger.hpp"

#include "tool/common/allocator_extensions.hpp"

namespace hardcap::tool {

void extension_ledger::note_module(const module_file& module) {
  const sections::section* table = module.contents().find(".dynsym");
  if (table == nullptr || detail::is_runtime_library(module.path())) return;
  Elf_Data* data = elf_getdata(table->handle, nullptr);
  std::vector<std::string_view> exported;
  GElf_Sym symbol{};
  for (int index = 1; gelf_getsym(data, index, &symbol) != nullptr; ++index) {
    const std::string_view name =
        module.contents().string_at(table->header.sh_link, symbol.st_name);
    if (symbol.st_shndx != SHN_UNDEF) {
      exported.push_back(name);
    } else if (is_allocator_extension(name)) {
      extensions_[std::string{name}].users.insert(&module);
    }
  }
  // An allocator library is one that has a malloc.
  if (std::find(exported.begin(), exported.end(), "malloc") == exported.end()) return;
  for (const std::string_view name : exported) {
    if (is_allocator_extension(name)) extensions_[std::string{name}].library = &module;
  }
}

bool extension_ledger::note_look_up(const std::string& name) {
  const auto found = extensions_.find(name);
  if (found == extensions_.end() || found->second.library == nullptr) return false;
  found->second.users.insert(nullptr);
  return true;
}

bool extension_ledger::involve(std::uint32_t module) const {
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
    sentences.insert((user != nullptr ? user->path() + " uses " : "the program looks up ") + what +
                     ", which goes round malloc. Use a build without that allocator.");
  }
  return sentences;
}

}  // namespace hardcap::tool
