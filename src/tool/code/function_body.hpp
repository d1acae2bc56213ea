// The instructions of one function, with those of all that is inlined into it.
#pragma once

#include <map>
#include <vector>

#include "decoder.hpp"
#include "tool/symbols/module_file.hpp"

namespace hardcap::tool {

class function_body {
 public:
  using iterator = std::vector<decoded>::const_iterator;

  function_body(module_file& module, std::vector<code_range> ranges);

  // False if some of its bytes are no instructions.
  bool is_readable() const noexcept { return is_readable_; }
  // The first begins with the function's entry.
  const std::vector<code_range>& ranges() const noexcept { return ranges_; }

  // In order of address.
  iterator begin() const noexcept { return code_.begin(); }
  iterator end() const noexcept { return code_.end(); }
  // The first instruction at or after an address.
  iterator from(std::uint64_t address) const;
  // Whether the instruction before can run on into this one.
  bool follows_another(iterator at) const;

  // The addresses of the direct jumps and branches to an address.
  const std::vector<std::uint64_t>& jumps_to(std::uint64_t address) const;

 private:
  std::vector<code_range> ranges_;
  std::vector<decoded> code_;
  std::map<std::uint64_t, std::vector<std::uint64_t>> jumps_;
  bool is_readable_ = true;
};

struct inlined_copy {
  // What runs only for the inlined function.
  std::vector<code_range> own;
  // What may run for it, or for other code.
  std::vector<code_range> doubtful;
  // If `own` only computes: an instruction that shows that it ran, where one is known.
  std::optional<std::uint64_t> start;
};

// In `if (a) plan(); else step();`, with both inlined, a compiler may make one piece of code do for
// both. Debug information then gives it to one of the two, or to neither.
inlined_copy find_merged_code(debug_info& debug, const function_body& body,
                              const debug_info::function_code& inlined);

}  // namespace hardcap::tool
