#include "launch_ledger.hpp"

#include <algorithm>

#include "base/strings.hpp"

namespace hardcap::tool {

void launch_ledger::add(std::uint64_t process, const std::string& path, int change) {
  const auto entry =
      balance_.try_emplace({process, std::string{detail::last_component(path)}}).first;
  entry->second += change;
  if (entry->second == 0) balance_.erase(entry);
}

std::vector<std::string> launch_ledger::unseen() const {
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

}  // namespace hardcap::tool
