// Holds the programs that were started against those that loaded the preloaded library.
#pragma once

#include <algorithm>
#include <cstdint>
#include <map>
#include <string>
#include <vector>

#include "base/strings.hpp"

namespace hardcap::tool {

// News of the two kinds may come in either order. A process id is as the process itself sees it.
class launch_ledger {
 public:
  // The id is zero if it is not known, and the path empty.
  void launch(std::uint64_t process, const std::string& path) { add(process, path, 1); }
  // Also for a launch that has failed.
  void arrival(std::uint64_t process, const std::string& path) { add(process, path, -1); }

  // The names of the programs that never arrived.
  std::vector<std::string> unseen() const {
    auto left = balance_;
    std::vector<std::string> names;
    for (auto& [launched, missing] : left) {
      for (auto& [arrived, surplus] : left) {
        if (missing <= 0) break;
        // system() does not tell the id, fexecve() has no name, and execvp() gives a script without
        // a first line to the shell.
        const bool is_same_process = launched.first == arrived.first;
        const bool explains = arrived.second == "sh" ? is_same_process || launched.first == 0
                                                     : is_same_process && launched.second.empty();
        const int settled = explains ? std::clamp(-surplus, 0, missing) : 0;
        missing -= settled;
        surplus += settled;
      }
      if (missing > 0) names.push_back(launched.second.empty() ? "a program" : launched.second);
    }
    return names;
  }

 private:
  void add(std::uint64_t process, const std::string& path, int change) {
    const auto entry =
        balance_.try_emplace({process, std::string{detail::last_component(path)}}).first;
    entry->second += change;
    if (entry->second == 0) balance_.erase(entry);
  }

  // By id and file name. An entry goes when it is back at zero.
  std::map<std::pair<std::uint64_t, std::string>, int> balance_;
};

}  // namespace hardcap::tool
