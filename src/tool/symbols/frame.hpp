// One frame of a stack, by name. What is not known stays empty or zero, and is never guessed.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "report/located/frame_names.hpp"

namespace hardcap::tool {

struct frame {
  detail::frame_owner owner() const { return detail::owner_of(function, file, module); }
  // "file:line", or else "module+0x1a2b". A file under the current directory is given from there.
  std::string place() const;
  // With the function, if it is known, and short enough to read: "step() at control.cpp:42".
  std::string description() const;
  // "control.cpp:42: WHAT in step()".
  std::string headline(const std::string& what) const;

  // Demangled.
  std::string function;
  std::string file;
  unsigned line = 0;
  unsigned column = 0;
  std::string module;
  // In its module_set, or zero.
  std::uint32_t module_id = 0;
  std::uint64_t offset = 0;
  // Into the next frame.
  bool is_inlined = false;
  // As rank_as_site() gives it.
  int rank = 0;
};

// Innermost first.
using named_stack = std::vector<const frame*>;

// The position of the first frame in the user's code, or else of the next best.
std::size_t users_frame(const named_stack& stack);

// "    #2 step() at control.cpp:42", as a line for a terminal.
std::string numbered_line(const named_stack& stack, std::size_t position);

}  // namespace hardcap::tool
