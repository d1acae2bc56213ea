// The recorder's table of the modules that this process has loaded.
//
// The command must hear of each module, to name its frames later and to plan its watch points
// before its code runs. The recorder cannot do that in its own dlopen, which has to end in a tail
// call and returns only after the constructors have run. Instead it updates the table whenever the
// loader calls malloc or free while it is changing its list of modules.
#pragma once

#include <link.h>

#include "patches.hpp"
#include "request_client.hpp"

namespace hardcap::tool {

struct known_module {
  bool contains(std::uintptr_t address) const noexcept { return address - begin < end - begin; }
  // Whether an address of this process lies in one of the lists of the module's watch plan.
  bool is_in_list(range_list list, std::uintptr_t address) const noexcept;

  // The load bias: an address in this process minus the same address in the file.
  std::uintptr_t bias;
  std::uintptr_t begin;
  std::uintptr_t end;
  bool is_recorder;
  // What the command has replied about the module.
  module_reply reply;
  // The module's watch plan, which begins with its ranges. Null if it has none.
  code_range* ranges;
  stub_space stubs;
  std::uint64_t path_hash;
  // Used by update_modules(): the module is still on the loader's list.
  bool is_listed;
};

// Whether the loader is in the middle of adding or removing modules. dlopen always allocates in
// that state, after it has mapped its last module and before it runs any of the new code.
inline bool is_loader_busy() noexcept { return _r_debug.r_state != r_debug::RT_CONSISTENT; }

// Registers new modules with the command and patches them, and forgets those that have been
// unloaded. Acquires the loader's mutex and then the recorder mutex.
void update_modules() noexcept;

// A number that changes whenever a module is forgotten. Its addresses may then be reused for other
// code, so anything that is cached by address is stale.
std::uint32_t module_generation() noexcept;

// Returns the module that contains an address, or null, as for JIT-compiled code. The caller holds
// the recorder mutex.
const known_module* module_with(std::uintptr_t address) noexcept;
// Converts return addresses to packed frames, leaves out the recorder's own, and returns how many
// it has written. The caller holds the recorder mutex.
std::size_t pack_frames(const std::uintptr_t* addresses, std::size_t count,
                        packed_frame* frames) noexcept;

// Calls `visit` for each operator new that the command wants tested (module_reply::own_new), with
// its address and its module's path.
void for_each_own_new(void (*visit)(std::uintptr_t function, const char* path)) noexcept;

}  // namespace hardcap::tool
