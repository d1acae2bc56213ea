// Files, with errors that name them.
#pragma once

#include <filesystem>
#include <string>

namespace hardcap::size {

std::string read_file(const std::string& path);

// So that a mistake in a path shows before a long run and not after it.
void require_writable(const std::string& path);

// The old contents stay unless all of the new ones are written.
void write_file(const std::string& path, const std::string& contents);

// A private directory that goes away with this object.
class scratch_directory {
 public:
  scratch_directory();
  scratch_directory(const scratch_directory&) = delete;
  scratch_directory& operator=(const scratch_directory&) = delete;
  ~scratch_directory();

  const std::filesystem::path& path() const noexcept { return path_; }

 private:
  std::filesystem::path path_;
};

}  // namespace hardcap::size
