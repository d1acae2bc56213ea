// Symbolized stack frames: addresses that have been turned into function names and source
// locations.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "report/located/frame_names.hpp"

namespace hardcap::tool {

// One frame of a stack. An address in inlined code gives several: one for each inlined function,
// and one for the function that contains them. A field that is not known stays empty or zero, and
// is never guessed.
struct frame {
  // Whose code this is: the user's, the system's or hardcap's.
  detail::frame_owner owner() const { return detail::owner_of(function, file, module); }
  // Returns "file:line", or "module+0x1a2b" if there is no line. The path of a file under the
  // current directory is relative.
  std::string place() const;
  // Returns "step() at control.cpp:42", or just place() if the function is not known. A very long
  // name is shortened.
  std::string description() const;
  // Returns "control.cpp:42: WHAT in step()", a form that an editor can jump to.
  std::string headline(const std::string& what) const;

  // The demangled name.
  std::string function;
  std::string file;
  unsigned line = 0;
  unsigned column = 0;
  // The module's path.
  std::string module;
  // The module's id in its module_set, or zero if the address lies in no known module.
  std::uint32_t module_id = 0;
  // The address, as the module's ELF file gives it.
  std::uint64_t offset = 0;
  // Whether this function is inlined into the next frame's.
  bool is_inlined = false;
  // How well this frame would do as the call site that stands for its stack; higher is better. It
  // comes from rank_as_site().
  int rank = 0;
};

// A symbolized stack, innermost frame first. A module_set owns the frames.
using named_stack = std::vector<const frame*>;

// Returns the index of the frame that stands for a stack, which is the innermost one of the highest
// rank. That is a frame in the user's code if there is one.
std::size_t users_frame(const named_stack& stack);

// Formats one line of a backtrace for a terminal: "    #2 step() at control.cpp:42".
std::string numbered_line(const named_stack& stack, std::size_t position);

}  // namespace hardcap::tool
