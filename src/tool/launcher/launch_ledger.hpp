// Holds the programs that were started against those that loaded the preloaded library.
#pragma once

#include <cstdint>
#include <map>
#include <string>
#include <vector>

namespace hardcap::tool {

// News of the two kinds may come in either order. A process id is as the process itself sees it.
class launch_ledger {
 public:
  // The id is zero if it is not known, and the path empty.
  void launch(std::uint64_t process, const std::string& path) { add(process, path, 1); }
  // Also for a launch that has failed.
  void arrival(std::uint64_t process, const std::string& path) { add(process, path, -1); }

  // The names of the programs that never arrived.
  std::vector<std::string> unseen() const;

 private:
  void add(std::uint64_t process, const std::string& path, int change);

  // By id and file name. An entry goes when it is back at zero.
  std::map<std::pair<std::uint64_t, std::string>, int> balance_;
};

}  // namespace hardcap::tool
