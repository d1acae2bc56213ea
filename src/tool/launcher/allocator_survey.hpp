// Finds what gets round a preloaded library: a module's own `new` or malloc, and the extensions
// that an allocator library offers and another module uses.
#pragma once

#include <map>
#include <set>
#include <string>

#include "tool/symbols/module_file.hpp"

namespace hardcap::tool {

// Modules may come in any order. Those of all the processes in a run count together.
class allocator_survey {
 public:
  explicit allocator_survey(control_page::task job) : job_{job} {}

  // Returns the address of a `new` that the library has to try out, or zero.
  std::uint64_t note_module(const module_file& module, bool is_executable);
  // For dlsym. True if an allocator library has that function.
  bool note_look_up(const std::string& name);

  // Whether the module uses an extension that is on offer, or offers one that is used.
  bool concerns(std::uint32_t module) const;
  // A sentence for each way round the library.
  std::set<std::string> blind_spots() const;

 private:
  struct extension {
    const module_file* library = nullptr;
    // Null stands for dlsym.
    std::set<const module_file*> users;
  };

  // Under a cap, those that only look at a block count too.
  void note_extensions(const module_file& module);

  control_page::task job_;
  std::map<std::string, extension> extensions_;
  std::set<std::string> own_allocators_;
};

}  // namespace hardcap::tool
