// Holds the extensions that allocator libraries offer against those that other modules use.
#pragma once

#include <map>
#include <set>
#include <string>

#include "tool/symbols/module_file.hpp"

namespace hardcap::tool {

// Modules may come in any order. Those of all the processes in a run count together.
class extension_ledger {
 public:
  // Under a cap, those that only look at a block count too.
  void note_module(const module_file& module, bool is_capped);
  // For dlsym. True if an allocator library has that function.
  bool note_look_up(const std::string& name);

  // Whether the module uses an extension that is on offer, or offers one that is used.
  bool concerns(std::uint32_t module) const;
  // A sentence for each module that uses one.
  std::set<std::string> uses() const;

 private:
  struct extension {
    const module_file* library = nullptr;
    // Null stands for dlsym.
    std::set<const module_file*> users;
  };

  std::map<std::string, extension> extensions_;
};

}  // namespace hardcap::tool
