// The modules of all the processes in a run, each file once.
#pragma once

#include <deque>
#include <set>

#include "module_file.hpp"

namespace hardcap::tool {

class module_set {
 public:
  // The file's id, from 1. Zero if it cannot be read.
  std::uint32_t add(descriptor file, const std::string& path);
  module_file& at(std::uint32_t id) { return files_.at(id - 1); }
  // The module and all that it is linked against, directly or not. Call it after the run.
  const std::set<std::uint32_t>& with_dependencies(std::uint32_t id);

  // With the inlined frames, and without hardcap's own. The frames live as long as this set.
  named_stack name(const std::vector<packed_frame>& frames);

 private:
  const named_stack& frames_at(packed_frame address);

  std::deque<module_file> files_;
  std::map<std::string, std::uint32_t> ids_;
  std::map<std::uint32_t, std::set<std::uint32_t>> dependencies_;
  std::unordered_map<std::uint64_t, named_stack> named_;
  std::deque<frame> frames_;
};

}  // namespace hardcap::tool
