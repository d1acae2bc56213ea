// The allocators under measurement, each behind a std::pmr::memory_resource.
#pragma once

#include <functional>
#include <memory_resource>
#include <string>

namespace bench {

struct subject {
  // Null if this build lacks it. It lives until the process ends.
  std::pmr::memory_resource* heap = nullptr;
  // Only for arenas.
  std::function<void()> reset{};
};

// "malloc:LIBRARY" is refused unless that library really is what serves malloc.
subject make_subject(const std::string& name);
subject make_peer(const std::string& name);

// The exit status that tells the driver to leave a row out.
inline constexpr int status_unavailable = 3;

}  // namespace bench
