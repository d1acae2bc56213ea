// Saved profiles. doc/sizing.md describes the format.
#pragma once

#include "budget.hpp"

namespace hardcap::size {

struct saved_profile {
  profile needs;
  // Saved too, so that --check does not change with the options or with the release.
  budget classes;
};

// Replaces each byte that is not part of a UTF-8 sequence. File names may hold any.
std::string as_utf8(const std::string& text);

std::string profile_text(const saved_profile& saved);
saved_profile load_profile(const std::string& path);

}  // namespace hardcap::size
