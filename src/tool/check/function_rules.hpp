// Finds the code of the functions that --in names.
#pragma once

#include "tool/launcher/launcher.hpp"

namespace hardcap::tool {

class function_rules {
 public:
  explicit function_rules(std::vector<std::string> patterns)
      : patterns_{std::move(patterns)}, is_used_(patterns_.size()) {}

  range_lists ranges_in(module_file& module);

  // The patterns that no module has met so far.
  std::vector<std::string> unmatched() const;
  // Sentences on what may be missed.
  const std::set<std::string>& warnings() const noexcept { return warnings_; }

 private:
  bool matches(const std::string& function);
  void add_from_debug_info(debug_info& debug, range_lists& lists);

  std::vector<std::string> patterns_;
  std::vector<bool> is_used_;
  std::set<std::string> warnings_;
};

}  // namespace hardcap::tool
