// Finds the allocations that would bypass the recorder, by reading the modules' symbol tables.
//
// The recorder sees only those calls that the dynamic loader binds to its own `new` and malloc. Two
// things escape that: a module that defines its own `new` or malloc and calls it directly, and a
// module that calls an allocator extension (see common/allocator_extensions.hpp). Either would make
// the results wrong without any sign, so each is reported as a blind spot.
#pragma once

#include <map>
#include <set>
#include <string>

#include "tool/symbols/module_file.hpp"

namespace hardcap::tool {

// One detector serves all the processes of a run, and takes their modules in any order.
class bypass_detector {
 public:
  explicit bypass_detector(control_page::task job) : job_{job} {}

  // Examines a module. An executable's own operator new is harmless if malloc is recorded and it
  // just calls malloc, which symbols cannot tell. So this returns that function's address in the
  // file, for the recorder to test, or zero if there is nothing to test.
  std::uint64_t note_module(const module_file& module, bool is_executable);
  // Notes that the program has looked up `name` with dlsym. Returns true if that is an extension
  // which a loaded allocator library defines.
  bool note_look_up(const std::string& name);

  // Whether the module with this id uses an extension that some allocator library defines, or
  // defines one that is used.
  bool is_involved_in_extension(std::uint32_t module) const;
  // Returns one sentence for each bypass that has been found.
  std::set<std::string> blind_spots() const;

 private:
  struct extension {
    // The allocator library that defines it, or null if none has been seen.
    const module_file* library = nullptr;
    // The modules that import it. A null entry stands for a call to dlsym.
    std::set<const module_file*> users;
  };

  // Notes the extensions that a module defines or imports. Under `hardcap run`, tcmalloc's
  // functions that only inspect a block count too, since they would be given blocks of the capped
  // heap.
  void note_extensions(const module_file& module);

  control_page::task job_;
  std::map<std::string, extension> extensions_;
  // The blind spots that were found in single modules, as sentences.
  std::set<std::string> own_allocators_;
};

}  // namespace hardcap::tool
