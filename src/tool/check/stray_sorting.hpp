// From the sites that the recorders wrote to groups of strays, each with the frame to blame.
#pragma once

#include "function_rules.hpp"

namespace hardcap::tool {

class stray_sorter {
 public:
  // The program may have damaged them.
  void collect(const shared_memory& results, std::uint64_t start_time);

  // Once, after the run.
  void sort_into(findings& found, module_set& modules, function_rules& functions,
                 allow_list& allowed);

 private:
  // Their frames have no names yet.
  std::map<std::pair<stray_site::kind, std::vector<packed_frame>>, stray_stack> sites_;
  std::set<std::string> thread_names_;
};

}  // namespace hardcap::tool
