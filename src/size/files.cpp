#include "files.hpp"

#include <unistd.h>

#include <cstring>
#include <fstream>
#include <sstream>

#include "error.hpp"

namespace hardcap::size {
namespace {

namespace fs = std::filesystem;

[[noreturn]] void fail(const std::string& action, const std::string& path, int cause) {
  throw error{"cannot " + action + " " + path + ": " + std::strerror(cause) + "."};
}

// A device or a pipe has to be written in place.
bool is_special(const fs::path& path) { return fs::exists(path) && !fs::is_regular_file(path); }

}  // namespace

std::string read_file(const std::string& path) {
  if (fs::is_directory(path)) fail("read", path, EISDIR);
  const std::ifstream file{path, std::ios::binary};
  if (!file) fail("read", path, errno);
  std::ostringstream contents;
  contents << file.rdbuf();
  return contents.str();
}

void require_writable(const std::string& path) {
  if (fs::is_directory(path)) fail("write", path, EISDIR);
  const fs::path checked = is_special(path) ? fs::path{path} : fs::absolute(path).parent_path();
  if (access(checked.c_str(), W_OK) != 0) fail("write", path, errno);
}

void write_file(const std::string& path, const std::string& contents) {
  const bool in_place = is_special(path);
  const std::string target = in_place ? path : fs::weakly_canonical(path).string();
  const std::string draft = in_place ? target : target + ".part" + std::to_string(getpid());
  std::ofstream file{draft, std::ios::binary};
  file << contents;
  file.close();
  if (file && (in_place || std::rename(draft.c_str(), target.c_str()) == 0)) return;
  const int cause = errno;
  if (!in_place) unlink(draft.c_str());
  fail("write", path, cause);
}

scratch_directory::scratch_directory() {
  std::string name = fs::absolute(fs::temp_directory_path() / "hardcap-size-XXXXXX").string();
  if (mkdtemp(name.data()) == nullptr) fail("create", name, errno);
  path_ = name;
}

scratch_directory::~scratch_directory() {
  std::error_code ignored;
  fs::remove_all(path_, ignored);
}

}  // namespace hardcap::size
