// The names in one executable or shared library, and in its separate debug file.
#pragma once

#include <elfutils/libdwfl.h>

#include <memory>
#include <optional>

#include "debug_info.hpp"
#include "tool/common/files.hpp"

namespace hardcap::tool {

// Addresses are as the file counts them. Nothing is read before it is needed.
class module_file {
 public:
  struct symbol {
    code_range code;
    const char* name;
  };

  module_file(descriptor file, std::string path);

  bool is_readable() const noexcept { return elf_ != nullptr; }
  const std::string& path() const noexcept { return path_; }
  Elf* elf() const noexcept { return elf_; }

  // In order of address.
  const std::vector<symbol>& functions();
  // Null if there is none. The runtimes' is left alone: it is large, and of no use to a reader.
  debug_info* debug();

  // Innermost first, and at least one.
  const std::vector<frame>& frames_at(std::uint64_t address);

 private:
  const symbol* covering(std::uint64_t address);

  std::string path_;
  std::unique_ptr<Dwfl, void (*)(Dwfl*)> session_;
  Dwfl_Module* module_ = nullptr;
  Elf* elf_ = nullptr;
  std::optional<std::vector<symbol>> functions_;
  std::optional<std::unique_ptr<debug_info>> debug_;
  std::unordered_map<std::uint64_t, std::vector<frame>> frames_;
};

}  // namespace hardcap::tool
