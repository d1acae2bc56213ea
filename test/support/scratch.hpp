// A directory of files that lasts for one test.
#pragma once

#include <cstdlib>
#include <filesystem>
#include <fstream>
#include <sstream>
#include <string>

namespace support {

inline std::string read_file(const std::string& path) {
  std::ostringstream text;
  text << std::ifstream{path, std::ios::binary}.rdbuf();
  return text.str();
}

class scratch {
 public:
  scratch() {
    if (mkdtemp(root_.data()) == nullptr) throw std::runtime_error{"cannot create " + root_};
  }
  scratch(const scratch&) = delete;
  scratch& operator=(const scratch&) = delete;
  ~scratch() {
    std::error_code ignored;
    std::filesystem::remove_all(root_, ignored);
  }

  std::string path(const std::string& name) const { return root_ + "/" + name; }

  std::string write(const std::string& name, const std::string& contents) const {
    std::ofstream{path(name), std::ios::binary} << contents;
    return path(name);
  }

 private:
  std::string root_ = std::filesystem::temp_directory_path() / "hardcap-test-XXXXXX";
};

}  // namespace support
