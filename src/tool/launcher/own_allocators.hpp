// Finds the allocators in a module that a preloaded library cannot replace.
#pragma once

#include "tool/symbols/module_file.hpp"

namespace hardcap::tool {

struct own_allocators {
  bool has_new = false;
  // Its address in the file, or zero if that is stripped.
  std::uint64_t new_address = 0;
  // It carries the C++ runtime, whose `new` calls malloc.
  bool has_runtime = false;
  bool has_malloc = false;
  // It is a hardcap global heap, which shows its calls to `hardcap check`.
  bool is_hardcaps = false;
};

own_allocators find_own_allocators(const module_file& module, bool is_executable);

// Whether it holds a version of hardcap that cannot find the recorder, and so shows it neither its
// scopes nor its heap.
bool has_other_hardcap(const module_file& module);

}  // namespace hardcap::tool
