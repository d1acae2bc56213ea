// The modules of all the processes in a run, each file once.
#pragma once

#include <sys/stat.h>

#include <deque>
#include <tuple>

#include "module_file.hpp"

namespace hardcap::tool {

class module_set {
 public:
  // The file's id, from 1. Zero if it cannot be read.
  std::uint32_t add(descriptor file, const std::string& path);
  module_file& at(std::uint32_t id) { return files_.at(id - 1); }

  // With the inlined frames, and without hardcap's own. The frames live as long as this set.
  named_stack name(const std::vector<packed_frame>& frames);

 private:
  const named_stack& frames_at(packed_frame address);

  std::deque<module_file> files_;
  // By device, inode and time of change.
  std::map<std::tuple<dev_t, ino_t, time_t, long>, std::uint32_t> ids_;
  std::unordered_map<std::uint64_t, named_stack> named_;
  std::deque<frame> outside_any_module_;
};

}  // namespace hardcap::tool
