// The names and the code in one executable or shared library, and in its separate debug file.
#pragma once

#include <elfutils/libdwfl.h>
#include <sys/stat.h>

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
  // What the unwind table says of the stack at an instruction.
  enum class stack_state { unknown, as_on_entry, has_frame };

  // From now on, a read past the end of any mapped file gives zeros.
  module_file(descriptor file, std::string path, std::uint32_t id);

  bool is_readable() const noexcept { return elf_ != nullptr; }
  const std::string& path() const noexcept { return path_; }
  std::uint32_t id() const noexcept { return id_; }
  // In hexadecimal; empty if it has none.
  const std::string& build_id() const noexcept { return build_id_; }
  const sections& contents() const noexcept { return sections_; }
  // The texts of the dynamic section's entries with that tag, such as DT_NEEDED.
  std::vector<std::string_view> dynamic_texts(std::int64_t tag) const;

  // It lies where the system keeps its libraries and programs.
  bool is_packaged() const;
  // Call this if names may be needed after the program is done with the file. It puts a copy in the
  // place of the mapping, unless the file is very large.
  void keep_contents();
  // It was written to, and what it held is gone. Its frames then have no names.
  bool is_overwritten() const;

  // In order of address.
  const std::vector<symbol>& functions();
  // The first of them that begins above an address.
  std::vector<symbol>::const_iterator function_after(std::uint64_t address);
  // Null if there is none. The runtimes' is left alone: it is large, and of no use to a reader.
  debug_info* debug();
  stack_state stack_at(std::uint64_t address) const;

  // Innermost first, and at least one.
  std::vector<frame> frames_at(std::uint64_t address);

 private:
  std::string path_;
  std::uint32_t id_;
  descriptor file_;
  struct stat at_first_{};
  bool is_copied_ = false;
  std::unique_ptr<Dwfl, void (*)(Dwfl*)> session_;
  Dwfl_Module* module_ = nullptr;
  Elf* elf_ = nullptr;
  std::string build_id_;
  sections sections_{nullptr};
  std::optional<std::vector<symbol>> functions_;
  std::optional<std::unique_ptr<debug_info>> debug_;
};

// In hexadecimal; empty if it has none.
std::string build_id_of(Elf* file);

}  // namespace hardcap::tool
