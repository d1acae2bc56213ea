// The modules of this process, as the tool knows them.
#pragma once

#include <link.h>

#include "diversions.hpp"
#include "link.hpp"

namespace hardcap::tool {

struct known_module {
  bool contains(std::uintptr_t address) const noexcept { return address - begin < end - begin; }
  bool lists(range_list list, std::uintptr_t address) const noexcept;

  std::uintptr_t bias;
  std::uintptr_t begin;
  std::uintptr_t end;
  bool is_recorder;
  module_reply facts;
  // As the module's descriptor has them, with the watch points after them.
  code_range* ranges;
  stub_space stubs;
  std::uint64_t path_hash;
  bool is_listed;
};

// dlopen allocates after it has mapped its last module, and before that runs any code.
inline bool is_loader_at_work() noexcept { return _r_debug.r_state != r_debug::RT_CONSISTENT; }

// Tells the tool of new modules, and forgets those that are gone. Takes the loader's lock.
void update_modules() noexcept;

// Changes whenever a module is forgotten, and its addresses may come to mean something else.
std::uint32_t module_generation() noexcept;

// The caller holds the process lock. Null for generated code.
const known_module* module_with(std::uintptr_t address) noexcept;
// The same. Converts return addresses, leaves out the recorder's, and returns how many remain.
std::size_t pack_frames(const std::uintptr_t* addresses, std::size_t count,
                        packed_frame* frames) noexcept;

// Calls `visit` with the address and the path of each `new` that has to be tried out.
void for_each_own_new(void (*visit)(std::uintptr_t function, const char* path)) noexcept;

}  // namespace hardcap::tool
