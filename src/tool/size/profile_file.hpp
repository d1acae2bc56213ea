// Saved profiles. doc/sizing.md describes the format.
#pragma once

#include "budget.hpp"

namespace hardcap::tool {

struct saved_profile {
  profile needs;
  // Saved too, so that --check does not change with the options or with the release.
  budget classes;
};

std::string profile_text(const saved_profile& saved);
saved_profile load_profile(const std::string& path);

}  // namespace hardcap::tool
