// From the sites that the recorders wrote to groups of strays, each with the frame to blame.
#pragma once

#include "function_rules.hpp"

namespace hardcap::tool {

class stray_sorter {
 public:
  struct context {
    module_set& modules;
    function_rules& functions;
    allow_list& allowed;
    std::uint64_t start_time;
    bool wants_flames;
  };

  // The program may have damaged them.
  void collect(const shared_memory& results);

  void sort_into(findings& found, const context& with) const;

 private:
  struct totals {
    std::uint64_t count = 0;
    std::uint64_t bytes = 0;
    std::uint64_t first_time = UINT64_MAX;
    std::set<const std::string*> threads;
  };

  std::map<std::pair<stray_site::kind, std::vector<packed_frame>>, totals> sites_;
  std::set<std::string> thread_names_;
};

}  // namespace hardcap::tool
