// The modules that the processes of a run have loaded. A file is read only once, however many
// processes load it, and gets an id by which the recorders refer to it in their stacks.
#pragma once

#include <deque>
#include <set>

#include "module_file.hpp"

namespace hardcap::tool {

class module_set {
 public:
  // Adds a file unless the set has it already, and returns its id. Ids start at 1. Returns zero if
  // the file cannot be read, or if there are no ids left.
  std::uint32_t add(descriptor file, const std::string& path);
  module_file& at(std::uint32_t id) { return files_.at(id - 1); }
  // Returns the ids of a module and of all that it is linked against, directly or not. The result
  // is cached, so call this only after the run, when all modules are known.
  const std::set<std::uint32_t>& with_dependencies(std::uint32_t id);

  // Symbolizes a recorded stack, adding the frames of inlined functions and dropping hardcap's own.
  // The result has at least one frame. The frames live as long as this set.
  named_stack symbolize(const std::vector<packed_frame>& frames);

 private:
  // Symbolizes one address, and caches the result.
  const named_stack& frames_at(packed_frame address);

  // Indexed by id - 1. A deque does not move its elements, so pointers to them stay valid.
  std::deque<module_file> files_;
  // The id of each file, by the text that identity_of() gives for it.
  std::map<std::string, std::uint32_t> ids_;
  std::map<std::uint32_t, std::set<std::uint32_t>> dependencies_;
  std::unordered_map<std::uint64_t, named_stack> frames_by_address_;
  // Owns the frames that every named_stack points to.
  std::deque<frame> frames_;
};

}  // namespace hardcap::tool
