// The size classes and the caps that a profile needs, and holding a profile against classes.
#pragma once

#include <hardcap/block/size_class_list.hpp>

#include "profile.hpp"
#include "tool/common/protocol.hpp"

namespace hardcap::tool {

// In order of size.
using budget = std::vector<size_class>;

// The least memory that at most `most_classes` classes can do with, each with its headroom. Empty
// if no class can have the alignment that is needed.
budget choose_budget(const profile& needs, std::size_t most_classes, unsigned headroom_percent);

struct budget_use {
  // The most blocks that each class has to hold.
  std::vector<std::uint64_t> peaks;
  // Why the profile does not fit; empty if it does.
  std::vector<std::string> faults;
};

budget_use hold_against(const budget& classes, const profile& needs);

std::uint64_t arena_bytes(const budget& classes);

std::uint64_t largest_alignment(const profile& needs);

// The capacity at which a buddy heap cannot fail.
std::uint64_t safe_buddy_capacity(const profile& needs);

// The cap for a general heap. It holds for a buffer and for a static heap. Where a run was not
// replayed, it is an estimate.
std::uint64_t general_cap(const profile& needs, heap_policy policy, unsigned headroom_percent);

struct saved_profile {
  profile needs;
  // Saved too, so that --check does not change with the options or with the release.
  budget classes;
};

std::string profile_text(const saved_profile& saved);
saved_profile load_profile(const std::string& path);

}  // namespace hardcap::tool
