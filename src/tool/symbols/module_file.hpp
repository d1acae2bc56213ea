// One module's file: its symbols, machine code, unwind tables and DWARF. The DWARF may lie in a
// separate debug file.
#pragma once

#include <elfutils/libdwfl.h>
#include <sys/stat.h>

#include <memory>
#include <optional>

#include "debug_info.hpp"
#include "tool/common/files.hpp"

namespace hardcap::tool {

// Addresses are the virtual addresses of the ELF file, without the load bias of any process.
// Symbols and DWARF are read on first use.
class module_file {
 public:
  // A function in the symbol table. Its name is mangled.
  struct symbol {
    code_range code;
    const char* name;
  };
  // What the unwind table says about the stack at an instruction. With `as_on_entry`, the stack
  // pointer is where it was when the function was entered, as before the prologue or after the
  // epilogue. With `has_frame`, the function has a stack frame.
  enum class stack_state { unknown, as_on_entry, has_frame };

  // Also installs a SIGBUS handler for the whole process, so that reading past the end of any
  // mapped file gives zeros.
  module_file(descriptor file, std::string path, std::uint32_t id);

  // Whether the file could be opened as ELF.
  bool is_readable() const noexcept { return elf_ != nullptr; }
  const std::string& path() const noexcept { return path_; }
  std::uint32_t id() const noexcept { return id_; }
  // The GNU build ID in hexadecimal, or empty if there is none.
  const std::string& build_id() const noexcept { return build_id_; }
  const sections& contents() const noexcept { return sections_; }
  // The strings of the dynamic section's entries with the given tag, such as DT_NEEDED.
  std::vector<std::string_view> dynamic_strings(std::int64_t tag) const;

  // Whether the file lies where the system keeps its libraries and programs.
  bool is_packaged() const;
  // Replaces the mapping of the file with a private copy, so that frames can still be symbolized if
  // the file is overwritten during the run. Does nothing for a very large file, or for most system
  // files.
  void copy_into_memory();
  // Whether the file has changed since it was opened, and there is no copy. Its frames then get no
  // names.
  bool is_overwritten() const;

  // The function symbols, sorted by address.
  const std::vector<symbol>& functions();
  // The first of functions() that begins above `address`.
  std::vector<symbol>::const_iterator function_after(std::uint64_t address);
  // The module's DWARF, or null if it has none. It is also null for the C and C++ runtimes, whose
  // DWARF is large and of no use to someone reading a report.
  debug_info* debug();
  stack_state stack_at(std::uint64_t address) const;

  // Symbolizes an address from the DWARF, or failing that from the symbol table. Returns at least
  // one frame, innermost first.
  std::vector<frame> frames_at(std::uint64_t address);

 private:
  std::string path_;
  std::uint32_t id_;
  descriptor file_;
  struct stat status_at_open_{};
  bool is_copied_ = false;
  std::unique_ptr<Dwfl, void (*)(Dwfl*)> session_;
  Dwfl_Module* module_ = nullptr;
  Elf* elf_ = nullptr;
  std::string build_id_;
  sections sections_{nullptr};
  std::optional<std::vector<symbol>> functions_;
  // Empty until debug() is first called, and then null if there is no DWARF.
  std::optional<std::unique_ptr<debug_info>> debug_;
};

// Returns the GNU build ID in hexadecimal, or an empty string if there is none.
std::string build_id_of(Elf* file);

}  // namespace hardcap::tool
