// Runs a program under the recorder.
#pragma once

#include "profile.hpp"

namespace hardcap::size {

struct measurement {
  profile needs;
  int exit_status = 0;
  std::vector<std::string> warnings;
};

// Throws rather than return a profile that is empty or known to be incomplete.
measurement measure(const std::vector<std::string>& command, bool counts_malloc, bool wants_sites);

}  // namespace hardcap::size
