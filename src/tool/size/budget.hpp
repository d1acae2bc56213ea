// Turns a profile into advice: the size classes, or the cap of a general or buddy heap, that it
// needs. Also checks a profile against given classes, and saves and loads both.
#pragma once

#include <hardcap/block/size_class_list.hpp>

#include "profile.hpp"
#include "tool/common/protocol.hpp"

namespace hardcap::tool {

// Size classes with their block counts, in order of size.
using budget = std::vector<size_class>;

// Returns the budget of at most `most_classes` classes that serves the profile with the least
// memory, headroom included. budget.cpp gives the headroom rule. The budget is empty if the profile
// needs a stricter alignment than a size class can have.
budget choose_budget(const profile& needs, std::size_t most_classes, unsigned headroom_percent);

// How a profile fits into a budget.
struct budget_use {
  // The most blocks that each class has to hold.
  std::vector<std::uint64_t> peaks;
  // One message for each way in which the profile does not fit. Empty if it fits.
  std::vector<std::string> shortfalls;
};

// Checks a profile against a budget. It errs on the safe side: a profile that passes would fit.
budget_use check_budget(const budget& classes, const profile& needs);

// Returns the bytes of all the blocks in a budget.
std::uint64_t arena_bytes(const budget& classes);

std::uint64_t largest_alignment(const profile& needs);

// Returns a capacity at which a buddy heap cannot fail for this profile, however it fragments.
std::uint64_t safe_buddy_capacity(const profile& needs);

// Returns the cap that a general heap needs, whether it is static or lies in a buffer. Unless every
// run was replayed, this is only an estimate.
std::uint64_t general_cap(const profile& needs, heap_policy policy, unsigned headroom_percent);

struct saved_profile {
  profile needs;
  // The budget is saved too, so that what --check enforces does not change with the options or with
  // the release.
  budget classes;
};

// Returns the JSON for --save.
std::string profile_text(const saved_profile& saved);
// Throws an error that names the file if it is not a valid profile.
saved_profile load_profile(const std::string& path);

}  // namespace hardcap::tool
