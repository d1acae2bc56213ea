// Turns recorded stacks into the names of the places that allocate.
#pragma once

#include "files.hpp"
#include "profile.hpp"
#include "record.hpp"

namespace hardcap::size {

class call_sites {
 public:
  void add(const record& process);

  // A stack counts for its innermost frame outside the standard library. Names come from
  // addr2line; without it they are file names and offsets.
  std::map<std::string, site_totals> resolve(const scratch_directory& scratch) const;

 private:
  // An object file, and an address as that file counts them.
  using frame = std::pair<std::string, std::uintptr_t>;

  std::map<std::vector<frame>, site_totals> stacks_;
};

}  // namespace hardcap::size
