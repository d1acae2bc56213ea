#include "files.hpp"

#include <fcntl.h>
#include <iconv.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include <array>
#include <cstring>
#include <filesystem>
#include <fstream>
#include <sstream>

#include "base/strings.hpp"
#include "error.hpp"

namespace hardcap::tool {
namespace {

namespace fs = std::filesystem;

[[noreturn]] void fail(const std::string& action, const std::string& path, int cause) {
  throw error{"cannot " + action + " " + path + ": " + std::strerror(cause) + "."};
}

// Whether the path is something like a device or a pipe, which cannot be replaced by a rename.
bool is_special(const fs::path& path) { return fs::exists(path) && !fs::is_regular_file(path); }

// Returns iconv's name for the encoding if the text is UTF-16, and otherwise null. If there is no
// byte-order mark, the first character is assumed to be ASCII, so one of its two bytes is zero.
const char* utf16_encoding(std::string_view bytes) {
  if (bytes.size() < 2) return nullptr;
  if (detail::starts_with(bytes, "\xFF\xFE") || (bytes[0] != 0 && bytes[1] == 0)) return "UTF-16LE";
  if (detail::starts_with(bytes, "\xFE\xFF") || (bytes[0] == 0 && bytes[1] != 0)) return "UTF-16BE";
  return nullptr;
}

// Converts UTF-16 to UTF-8, and returns any other text unchanged. If the UTF-16 is invalid, the
// result ends in a zero byte, for which read_lines() rejects the file.
std::string utf16_to_utf8(std::string bytes) {
  const char* encoding = utf16_encoding(bytes);
  iconv_t converter = encoding != nullptr ? iconv_open("UTF-8", encoding) : nullptr;
  if (encoding == nullptr || reinterpret_cast<std::intptr_t>(converter) == -1) return bytes;
  std::string result(2 * bytes.size(), '\0');
  char* from = bytes.data();
  char* to = result.data();
  std::size_t unread = bytes.size();
  std::size_t room = result.size();
  iconv(converter, &from, &unread, &to, &room);
  iconv_close(converter);
  result.resize(result.size() - room + (unread != 0 ? 1 : 0));
  return result;
}

void replace_all(std::string& text, std::string_view from, std::string_view to) {
  std::string result;
  std::size_t done = 0;
  for (std::size_t at = 0; (at = text.find(from, done)) != std::string::npos;
       done = at + from.size()) {
    result.append(text, done, at - done).append(to);
  }
  text = result.append(text, done);
}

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

std::vector<std::string> read_lines(const std::string& path) {
  std::string text = utf16_to_utf8(read_file(path, 4));
  if (text.find('\0') != std::string::npos) throw error{path + " is not text. Save it as UTF-8."};
  for (const char* invisible : {"\uFEFF", "\u200B", "\x1A"}) replace_all(text, invisible, "");
  for (const char* space : {"\u00A0", "\u202F", "\u3000"}) replace_all(text, space, " ");
  for (const char* ending : {"\r\n", "\r"}) replace_all(text, ending, "\n");
  std::vector<std::string> lines;
  std::istringstream stream{text};
  for (std::string line; std::getline(stream, line);) lines.push_back(line);
  return lines;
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
  const std::string temporary = in_place ? target : target + ".part" + std::to_string(getpid());
  std::ofstream file{temporary, std::ios::binary};
  file << contents;
  file.close();
  if (file && (in_place || std::rename(temporary.c_str(), target.c_str()) == 0)) return;
  const int cause = errno;
  if (!in_place) unlink(temporary.c_str());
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
