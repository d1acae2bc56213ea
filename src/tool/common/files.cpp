#include "files.hpp"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include <array>
#include <cstring>
#include <filesystem>
#include <fstream>

#include "error.hpp"

namespace hardcap::tool {
namespace {

namespace fs = std::filesystem;

[[noreturn]] void fail(const std::string& action, const std::string& path, int cause) {
  throw error{"cannot " + action + " " + path + ": " + std::strerror(cause) + "."};
}

// A device or a pipe has to be written in place.
bool is_special(const fs::path& path) { return fs::exists(path) && !fs::is_regular_file(path); }

}  // namespace

std::string read_file(const std::string& path, std::size_t most_mebibytes) {
  const std::size_t most = most_mebibytes << 20U;
  const descriptor file{open(path.c_str(), O_RDONLY | O_CLOEXEC | O_NOCTTY)};
  struct stat status{};
  if (file.get() < 0 || fstat(file.get(), &status) != 0) fail("read", path, errno);
  const auto stated = static_cast<std::size_t>(status.st_size);
  std::string contents;
  if (stated <= most) contents.reserve(S_ISREG(status.st_mode) ? stated : most);
  for (std::array<char, 1 << 16> piece{};;) {
    const ssize_t got = stated <= most ? read(file.get(), piece.data(), piece.size()) : 0;
    if (got < 0) fail("read", path, errno);
    if (stated > most || contents.size() + static_cast<std::size_t>(got) > most) {
      throw error{path + " is too large: the most is " + std::to_string(most_mebibytes) +
                  " MiB. Is it the right file?"};
    }
    if (got == 0) return contents;
    contents.append(piece.data(), static_cast<std::size_t>(got));
  }
}

void require_writable(const std::string& path) {
  if (fs::is_directory(path)) fail("write", path, EISDIR);
  const fs::path checked = is_special(path) ? fs::path{path} : fs::absolute(path).parent_path();
  if (access(checked.c_str(), W_OK) != 0) fail("write", path, errno);
}

bool is_same_file(const std::string& path, const std::string& other) {
  struct stat first{};
  struct stat second{};
  return stat(path.c_str(), &first) == 0 && stat(other.c_str(), &second) == 0 &&
         first.st_dev == second.st_dev && first.st_ino == second.st_ino;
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

descriptor::~descriptor() {
  if (number_ >= 0) close(number_);
}

shared_memory::shared_memory(std::size_t bytes)
    : file_{memfd_create("hardcap", MFD_CLOEXEC | MFD_ALLOW_SEALING)}, bytes_{bytes} {
  const bool is_sized = file() >= 0 && ftruncate(file(), static_cast<off_t>(bytes)) == 0 &&
                        fcntl(file(), F_ADD_SEALS, F_SEAL_SHRINK | F_SEAL_GROW) == 0;
  start_ =
      is_sized ? mmap(nullptr, bytes, PROT_READ | PROT_WRITE, MAP_SHARED, file(), 0) : MAP_FAILED;
  if (start_ == MAP_FAILED) fail("create", "shared memory", errno);
}

shared_memory::~shared_memory() { munmap(start_, bytes_); }

}  // namespace hardcap::tool
