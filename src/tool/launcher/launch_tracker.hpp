// Finds the programs that ran without the recorder.
//
// A static or set-user-ID program does not load the recorder, and so cannot report that it is
// missing. Instead, whoever starts a program announces the launch, and each recorder announces that
// it has been loaded. A launch without a matching load is a program that went unseen.
#pragma once

#include <algorithm>
#include <cstdint>
#include <map>
#include <string>
#include <vector>

#include "base/strings.hpp"

namespace hardcap::tool {

// A launch and its load may be noted in either order. A process id is the one that the process
// itself sees, which matters in a PID namespace.
class launch_tracker {
 public:
  // Notes that a program is being started. `process` is zero and `path` is empty where not known.
  void note_launch(std::uint64_t process, const std::string& path) { add(process, path, 1); }
  // Notes that a program has loaded the recorder, or that its launch has failed. Either settles one
  // launch.
  void settle_launch(std::uint64_t process, const std::string& path) { add(process, path, -1); }

  // Returns the names of the programs whose launches were never settled.
  std::vector<std::string> unseen() const {
    auto left = balance_;
    std::vector<std::string> names;
    for (auto& [launched, missing] : left) {
      for (auto& [loaded, surplus] : left) {
        if (missing <= 0) break;
        // Some launches differ from their loads in id or name: system() and popen() do not give the
        // id, fexecve() has no name, and execvp() runs a script that has no #! line with sh.
        const bool is_same_process = launched.first == loaded.first;
        const bool explains = loaded.second == "sh" ? is_same_process || launched.first == 0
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

  // Launches minus loads, by process id and file name. An entry is erased when it reaches zero.
  std::map<std::pair<std::uint64_t, std::string>, int> balance_;
};

}  // namespace hardcap::tool
