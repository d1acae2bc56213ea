// The decoded machine code of one out-of-line function, including all that is inlined into it.
#pragma once

#include <map>
#include <vector>

#include "decoder.hpp"
#include "tool/symbols/module_file.hpp"

namespace hardcap::tool {

class function_body {
 public:
  using iterator = std::vector<decoded>::const_iterator;

  // Decodes `ranges`. A function has several if the compiler has split it, as into a hot and a cold
  // part.
  function_body(module_file& module, std::vector<code_range> ranges);

  // Whether all of its bytes were valid instructions. If not, the instructions end at the first
  // that was not.
  bool is_decoded() const noexcept { return is_decoded_; }
  // The ranges as they were given. The first one begins at the function's entry point.
  const std::vector<code_range>& ranges() const noexcept { return ranges_; }

  // The instructions, sorted by address.
  iterator begin() const noexcept { return code_.begin(); }
  iterator end() const noexcept { return code_.end(); }
  // Returns the first instruction at or after an address.
  iterator lower_bound(std::uint64_t address) const;
  // Whether execution can run on into this instruction from the one just before it.
  bool is_reached_by_fall_through(iterator at) const;

  // Returns the addresses of this function's direct jumps and branches to `address`.
  const std::vector<std::uint64_t>& jumps_to(std::uint64_t address) const;

 private:
  std::vector<code_range> ranges_;
  std::vector<decoded> code_;
  std::map<std::uint64_t, std::vector<std::uint64_t>> jumps_;
  bool is_decoded_ = true;
};

// The code of an inlined instance, divided by how surely it belongs to the inlined function.
struct inlined_code {
  // Code that runs only as part of the inlined function.
  std::vector<code_range> own;
  // Code that may run as part of the inlined function, or as part of other code.
  std::vector<code_range> doubtful;
  // The address where the instance begins, if that is known. It gets the probe if no instruction in
  // `own` proves execution.
  std::optional<std::uint64_t> start;
};

// Works out which code in `body` the compiler may have merged with that of the instance `inlined`,
// which must have some code. merged_code.cpp explains the problem.
inlined_code find_merged_code(debug_info& debug, const function_body& body,
                              const debug_info::function_instance& inlined);

}  // namespace hardcap::tool
