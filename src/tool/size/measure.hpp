// Runs a program under the recorder.
#pragma once

#include "profile.hpp"
#include "tool/launcher/launcher.hpp"

namespace hardcap::tool {

struct measurement {
  profile needs;
  int exit_status = 0;
};

// Throws rather than return a profile that is empty or may have missed something.
measurement measure(const launch_options& launch, bool counts_malloc, bool wants_sites);

}  // namespace hardcap::tool
