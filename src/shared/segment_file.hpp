// The file behind a segment: its descriptor, and advisory locks on single bytes of it. The kernel
// drops those when their owner dies, in whichever PID namespace that was.
#pragma once

#include <fcntl.h>
#include <unistd.h>

#include <algorithm>
#include <climits>
#include <string>
#include <system_error>
#include <utility>

#include <hardcap/platform/system.hpp>

namespace hardcap::detail {

inline constexpr const char* anonymous_label = "an anonymous segment";

// Every user holds this for reading. Release 1.0 needs it for writing while it opens a segment, and
// so is refused.
inline constexpr off_t lanes_in_use_byte = 0;
// Every user holds this for reading, release 1.0 too.
inline constexpr off_t in_use_byte = 1;
inline constexpr off_t opening_byte = 2;
inline constexpr off_t creating_byte = 3;
// The users of a lane hold its byte for reading.
inline constexpr off_t first_lane_byte = 64;

inline struct flock byte_range(off_t byte, short type) noexcept {
  struct flock range{};
  range.l_type = type;
  range.l_whence = SEEK_SET;
  range.l_start = byte;
  range.l_len = 1;
  return range;
}

// The owner is the open file, which forked children share; with F_SETLK it is the process.
inline bool lock_byte(int descriptor, off_t byte, short type, int command = F_OFD_SETLK) noexcept {
  struct flock range = byte_range(byte, type);
  return fcntl(descriptor, command, &range) == 0;
}

inline bool is_locked_by_another(int descriptor, off_t byte) noexcept {
  struct flock range = byte_range(byte, F_WRLCK);
  return fcntl(descriptor, F_OFD_GETLK, &range) == 0 && range.l_type != F_UNLCK;
}

inline std::error_code from_errno(int error = errno) noexcept {
  return {error, std::generic_category()};
}

inline void close_keeping_errno(int descriptor) noexcept {
  const errno_keeper kept;
  const cancellation_deferred uninterrupted;
  if (descriptor >= 0) close(descriptor);
}

// Gives the descriptor that `open_file()` does, or its -1, but never 0, 1 or 2. A program may have
// closed those, and what it then writes to standard error would land in the segment.
template <class Open>
int clear_of_standard_streams(Open open_file) noexcept {
  const cancellation_deferred uninterrupted;
  // Reading or writing a descriptor opened with O_PATH fails, just as on a closed one.
  std::array<int, 3> placeholders{-1, -1, -1};
  for (int& placeholder : placeholders) {
    placeholder = open("/", O_PATH | O_CLOEXEC);
    if (placeholder > STDERR_FILENO) close(std::exchange(placeholder, -1));
    if (placeholder < 0) break;
  }
  int descriptor = open_file();
  // Another thread may have closed one meanwhile.
  if (descriptor >= 0 && descriptor <= STDERR_FILENO) {
    const int moved = fcntl(descriptor, F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
    close_keeping_errno(std::exchange(descriptor, moved));
  }
  for (const int placeholder : placeholders) close_keeping_errno(placeholder);
  return descriptor;
}

// A creator cannot lock its file before that exists. From just before until just after, it holds
// this lock on the directory instead, at a byte that follows from the name.
class creation_notice : immovable {
 public:
  // Where the directory cannot be read, the notice does nothing.
  explicit creation_notice(const std::string& path) noexcept {
    const std::size_t name = path.rfind('/') + 1;
    std::array<char, PATH_MAX> directory{'.'};
    std::copy_n(path.begin(), std::min(name, directory.size() - 1), directory.begin());
    directory_ = clear_of_standard_streams(
        [&] { return open(directory.data(), O_RDONLY | O_DIRECTORY | O_CLOEXEC); });
    std::uint32_t hash = 0;
    for (std::size_t at = name; at < path.size(); ++at) {
      hash = hash * 31 + static_cast<unsigned char>(path[at]);
    }
    byte_ = static_cast<off_t>(hash / 2);
  }
  // A child forked meanwhile would keep the lock alive.
  ~creation_notice() {
    withdraw();
    close_keeping_errno(directory_);
  }

  void post() const noexcept { lock_byte(directory_, byte_, F_RDLCK); }
  void withdraw() const noexcept {
    const errno_keeper kept;
    lock_byte(directory_, byte_, F_UNLCK);
  }
  bool is_posted_by_another() const noexcept { return is_locked_by_another(directory_, byte_); }

 private:
  int directory_ = -1;
  off_t byte_ = 0;
};

}  // namespace hardcap::detail
